"""QAPLIB files: the size n, perhaps with the optimum on the same line, and two n × n matrices."""

from pathlib import Path

import numpy as np

from cluster_pdlp.model.arrays import Vector, as_floats
from cluster_pdlp.model.errors import InputError


def read_qaplib(path: str) -> Vector:
    """Read a QAPLIB file's flows and distances, stacked: symmetric, with zero diagonals."""
    try:
        text = Path(path).read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{path}: not a text file; expected a QAPLIB .dat file") from None

    first_line, _, body = text.lstrip().partition("\n")
    header = first_line.split()
    if len(header) not in (1, 2) or not header[0].isdecimal() or len(header[0]) > 9:
        raise InputError(f"{path}: the first line must hold the size, and may hold the optimum")
    n, numbers = int(header[0]), as_floats(body.split(), path)
    if len(numbers) != 2 * n * n:
        raise InputError(
            f"{path}: {len(numbers)} numbers follow the first line; expected {2 * n * n}, "
            f"for two matrices of size {n}"
        )
    if n < 2:
        raise InputError(f"{path}: the size is {n}; expected 2 or more")

    matrices = numbers.reshape(2, n, n)
    for wrong, expected in [
        (~np.isfinite(matrices), "a finite number"),
        (matrices != matrices.mT, "a symmetric matrix"),
        ((matrices != 0) & np.eye(n, dtype=bool), "a zero diagonal"),
    ]:
        if wrong.any():
            which, i, j = np.argwhere(wrong)[0]
            raise InputError(
                f"{path}: the {('first', 'second')[which]} matrix has {matrices[which, i, j]:g} "
                f"in row {i + 1}, column {j + 1}; expected {expected}"
            )
    return matrices
