"""What all families share: checked parameters, presets, and the three streams."""

import dataclasses
import difflib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import MISSING, dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from cluster_pdlp.generators.formulation import Formulation
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.instance import Entries
from cluster_pdlp.model.options import Spec

SEED_HELP = "Seed of the random data."
NORMALIZE_HELP = "Scale rows and columns so that costs are -1, 0 or 1 and row bounds are within ±1."


class Sizes(NamedTuple):
    rows: int
    columns: int
    nonzeros: int


def parameter(help: str, default: Any = MISSING, *, positive: bool = False) -> Any:
    """A field of a family. A number may not be negative, nor zero if it is `positive`."""
    return dataclasses.field(default=default, metadata={"help": help, "positive": positive})


@dataclass(frozen=True)
class Family(ABC):
    """A minimisation problem with no offset, determined by the fields of a subclass."""

    PRESETS: ClassVar[dict[str, dict[str, Any]]]

    @classmethod
    def of(cls, preset: str = "small", **overrides: Any) -> Self:
        """A preset with some parameters replaced. None means not given."""
        if preset not in cls.PRESETS:
            raise InputError(f"preset is {preset!r}; expected one of {', '.join(cls.PRESETS)}")
        names = [field.name for field in dataclasses.fields(cls)]
        for name in overrides:
            if name not in names:
                nearest = difflib.get_close_matches(name, names, n=1, cutoff=0.0)[0]
                raise InputError(f"unknown parameter {name!r}; the nearest is {nearest!r}")
        given = {name: value for name, value in overrides.items() if value is not None}
        return cls(**{**cls.PRESETS[preset], **given})

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            object.__setattr__(self, field.name, _checked(field, getattr(self, field.name)))
        self._check()
        if max(self.sizes) > np.iinfo(np.int64).max:
            raise InputError(f"{self} is too large for 64-bit indices; reduce its dimensions")

    @property
    @abstractmethod
    def sizes(self) -> Sizes:
        """From closed formulas, without generating anything."""

    def rows(self) -> Iterator[tuple[Vector, Vector]]:
        """The lower and upper bounds of consecutive rows."""
        return self._formulate().rows()

    def columns(self) -> Iterator[tuple[Vector, Vector, Vector]]:
        """The costs, lower bounds and upper bounds of consecutive columns."""
        return self._formulate().columns()

    def entries(self) -> Iterator[Entries]:
        """The matrix, sorted by row and then by column. A long row spans several batches."""
        return self._formulate().entries()

    def _check(self) -> None:  # noqa: B027
        """Raise `InputError` for what the type and the sign of each parameter do not rule out."""

    @abstractmethod
    def _formulate(self) -> Formulation:
        """Called anew for each stream, so data that is slow to compute should be cached."""


def _checked(field: dataclasses.Field[Any], value: Any) -> Any:
    if field.type is bool:
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{field.name} is {value!r}; expected True or False")
        return bool(value)
    if field.type is int or field.type is float:
        return Spec("", field.type, positive=field.metadata["positive"]).check(field.name, value)
    return None if value is None else Spec("", str).check(field.name, value)
