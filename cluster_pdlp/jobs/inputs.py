"""From what the user names to a problem."""

import os

from cluster_pdlp.formats.mps import read_mps
from cluster_pdlp.formats.storage import Place
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Location
from cluster_pdlp.model.problem import Problem


def read(location: Location) -> Problem:
    """Read an MPS file, plain or compressed, into memory."""
    if not isinstance(location, str | os.PathLike):
        raise InputError(f"expected a Problem or the path of one, not {type(location).__name__}")
    place = Place.of(location)
    with place.reading():
        return read_mps(place.open, os.fspath(location))


def open_instance(problem: Problem | Location) -> MemoryInstance:
    if isinstance(problem, Problem):
        # Its attributes may have been edited since it was checked, and the kernels trust them.
        return MemoryInstance(Problem(**vars(problem)))
    return MemoryInstance(read(problem), os.fspath(problem))
