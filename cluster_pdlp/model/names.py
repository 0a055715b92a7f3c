"""Row and column names, stored without a Python object for each."""

import reprlib
from collections.abc import Iterable, Sequence
from typing import overload

import numpy as np
from numpy.typing import NDArray

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxlong = _SHORT.maxother = 120
_SHORT.maxlevel = 2


class Names(Sequence[str]):
    """Strings in Arrow's layout: name i is the UTF-8 of `data[offsets[i]:offsets[i + 1]]`."""

    def __init__(self, data: NDArray[np.uint8], offsets: NDArray[np.int64]) -> None:
        self.data = data
        self.offsets = offsets

    @classmethod
    def of(cls, names: Iterable[object]) -> "Names":
        """Pack any sequence of names. A `Names` is returned as it is."""
        if isinstance(names, Names):
            return names
        encoded = [str(name).encode() for name in names]
        offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
        return cls(np.frombuffer(b"".join(encoded), np.uint8), offsets)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        index = range(len(self))[index]
        return self.data[self.offsets[index] : self.offsets[index + 1]].tobytes().decode()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return repr(self[:]) if len(self) <= 6 else f"{repr(self[:6])[:-1]}, ... {len(self)} names]"


def label(kind: str, index: int, names: Sequence[str] | None) -> str:
    """Describe a row or a column for a message: "row 3" or "row 3 ('demand')"."""
    return named_label(kind, index, None if names is None else names[index])


def named_label(kind: str, index: int, name: str | None) -> str:
    """Describe a row or a column as `label` does, given its own name or None."""
    return f"{kind} {index}" if name is None else f"{kind} {index} ({quoted(name)})"


def quoted(value: object) -> str:
    """Spell a name or any other value of the user's for a message, without a long one's middle."""
    try:
        return _SHORT.repr(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "a number of thousands of digits"
