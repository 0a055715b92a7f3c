"""The script that calls METIS: `child.py TASK LENGTH...` reads arrays of 64-bit integers of those
lengths from its input, and writes one to its output.
"""

import os
import sys
from array import array
from collections.abc import Sequence
from typing import cast

import pymetis

Integers = Sequence[int]


def partition(
    starts: Integers, neighbours: Integers, edges: Integers, vertices: Integers, settings: Integers
) -> Integers:
    parts, per_mille = settings
    return pymetis.part_graph(
        parts,
        pymetis.CSRAdjacency(starts, neighbours),
        vweights=vertices,
        eweights=edges,
        recursive=False,
        options=pymetis.Options(seed=0, ufactor=per_mille),
    ).vertex_part


def order(starts: Integers, neighbours: Integers) -> Integers:
    eliminated, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(starts, neighbours))
    return cast(Integers, eliminated)  # which pymetis annotates wrongly


if __name__ == "__main__":
    task, *lengths = sys.argv[1:]
    arrays = [array("q", sys.stdin.buffer.read(8 * int(length))) for length in lengths]
    with open(os.dup(1), "wb") as output:
        os.dup2(2, 1)  # METIS prints its complaints
        output.write(array("q", partition(*arrays) if task == "partition" else order(*arrays)))
