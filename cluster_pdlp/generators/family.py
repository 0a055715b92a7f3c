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
    """The numbers of rows, columns and nonzeros of a generated LP."""

    rows: int
    columns: int
    nonzeros: int


def parameter(help: str, default: Any = MISSING, *, positive: bool = False) -> Any:
    """Declare a parameter of a family. A number may not be negative, nor zero if `positive`."""
    return dataclasses.field(default=default, metadata={"help": help, "positive": positive})


@dataclass(frozen=True)
class Family(ABC):
    """A generator of minimisation LPs with no offset. A subclass's fields are its parameters."""

    PRESETS: ClassVar[dict[str, dict[str, Any]]]

    @classmethod
    def of(cls, preset: str = "small", **overrides: Any) -> Self:
        """Make the LP of a preset, with `overrides` for its parameters. None means not given."""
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
        """The LP's rows, columns and nonzeros, counted by formula without generating it."""

    def rows(self) -> Iterator[tuple[Vector, Vector]]:
        """Yield the lower and upper bounds of the rows, batch by batch in order."""
        return self._formulate().rows()

    def columns(self) -> Iterator[tuple[Vector, Vector, Vector]]:
        """Yield the costs, lower and upper bounds of the columns, batch by batch in order."""
        return self._formulate().columns()

    def entries(self) -> Iterator[Entries]:
        """Yield the matrix in batches, by row and then by column. A long row spans several."""
        return self._formulate().entries()

    def _check(self) -> None:
        """Raise `InputError` if parameters that each have a valid type and sign give no LP."""

    @abstractmethod
    def _formulate(self) -> Formulation:
        """State the LP as formulas. Each stream calls this anew, so cache any slow data."""


def _checked(field: dataclasses.Field[Any], value: Any) -> Any:
    if field.type is bool:
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{field.name} is {value!r}; expected True or False")
        return bool(value)
    if field.type is int or field.type is float:
        return Spec("", field.type, positive=field.metadata["positive"]).check(field.name, value)
    return None if value is None else Spec("", str).check(field.name, value)
