"""The names of the sections, and how a header is told from a line of data."""

import numpy as np

from cluster_pdlp.formats.mps.lines import Lines
from cluster_pdlp.model.arrays import Positions

_LINEAR = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
SUPPORTED = (*_LINEAR, *QUADRATIC, "ENDATA")

REFUSED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cone constraints",
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "user cuts",
}

_ALSO_SET_NAMES = ("RHS", "RANGES")


def find_headers(lines: Lines) -> Positions:
    """Find the lines that open a section: a keyword in the first column, or alone on its line.

    In free format, data may start in the first column too, as in `RHS limit 4`.
    """
    (candidates,) = np.nonzero(~lines.indented | (lines.counts == 1))
    keywords = lines[candidates].field(0)
    is_data = keywords.among(*_ALSO_SET_NAMES) & (lines.counts[candidates] > 2)
    return candidates[keywords.among(*SUPPORTED, *REFUSED) & ~is_data]


def refusal(section: str, feature: str = "") -> str:
    """Word the error for a section that is not supported, or whose use for `feature` is not."""
    return (
        f"{feature or REFUSED[section]} ({section}) are not supported; remove the section to "
        "solve the problem that remains"
    )
