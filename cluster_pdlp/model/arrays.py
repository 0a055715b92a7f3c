"""The array types of the package, and conversion of what users pass into them."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from cluster_pdlp.model.errors import InputError

Vector = NDArray[np.float64]
Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Numbers = NDArray[np.uint32]  # a shard's local numbers of rows or columns
Mask = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Positions = NDArray[np.int64]  # in a text, or in a list of its words

INFINITE_BOUND = 1e20
NO_LINES = np.empty(0, np.int64)


def as_floats(values: Any, what: str) -> Vector:
    """Copy `values` to a float64 array. An error calls them `what`."""
    try:
        values = without_torch(values)
        if np.iscomplexobj(values):
            raise TypeError("it holds complex numbers")
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must hold real numbers: {error}") from None


def without_torch(values: Any) -> Any:
    """Convert a torch tensor to a NumPy or a SciPy array, and return anything else as it is."""
    if not hasattr(values, "is_sparse"):
        return values
    tensor = values.detach().cpu()
    tensor = tensor if tensor.is_complex() else tensor.double()
    if str(tensor.layout) == "torch.strided" or tensor.ndim != 2:
        return tensor.to_dense().numpy()
    entries = tensor.to_sparse_coo().coalesce()
    coordinates = tuple(entries.indices().numpy())
    return scipy.sparse.coo_array((entries.values().numpy(), coordinates), tuple(tensor.shape))


def as_vector(values: ArrayLike, size: int, what: str, per: str) -> Vector:
    """Copy `values` to a float64 vector, one entry `per` row or column. A scalar is repeated."""
    vector = as_floats(values, what)
    if vector.ndim == 0:
        return np.full(size, vector)
    if vector.shape != (size,):
        raise InputError(f"{what} has shape {vector.shape}; expected ({size},), one per {per}")
    return vector


def as_bounds(bounds: ArrayLike | None, missing: float, what: str) -> Vector:
    """Copy `bounds` to float64, with `missing` for each None and huge magnitudes made infinite."""
    if isinstance(bounds, list | tuple):
        bounds = [missing if bound is None else bound for bound in bounds]
    return widen_huge_bounds(as_floats(missing if bounds is None else bounds, what))


def widen_huge_bounds(bounds: Vector) -> Vector:
    """Return `bounds` with every magnitude of 1e20 or more made infinite."""
    huge = (np.abs(bounds) >= INFINITE_BOUND) & np.isfinite(bounds)
    return np.where(huge, np.copysign(np.inf, bounds), bounds) if huge.any() else bounds


def first(mask: Mask) -> int | None:
    """Return the position of the first true entry of `mask`, or None if there is none."""
    return int(mask.argmax()) if mask.any() else None


def largest(sizes: Vector) -> float:
    """The largest of `sizes`, or zero if there are none. CuPy's `max` takes no `initial`."""
    return float(sizes.max()) if len(sizes) else 0.0


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Return `array` contiguous and read-only, so that Numba compiles for one array type only."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
