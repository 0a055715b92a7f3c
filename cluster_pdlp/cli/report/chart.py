"""The residuals and the gap against time, as SVG."""

import io
import math
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from cluster_pdlp.cli.report.history import History

_ERRORS = {"primal_residual": "#1f6fb2", "dual_residual": "#d1701c", "gap": "#2c8c4f"}
_MARKS = {  # the colour, and the part of the height that a mark takes
    "restart": ("#8a8f98", 0.0, 0.03),
    "checkpoint": ("#7a52b3", 0.97, 1.0),
    "stage": ("#c5c9d0", 0.0, 1.0),
    "recovery": ("#c2352b", 0.0, 1.0),
}
_NO_METADATA = dict.fromkeys(["Creator", "Date", "Format", "Type"])
_SHORTEST = 1e-3  # seconds
_STYLE: Any = {"svg.fonttype": "none", "font.size": 10, "axes.edgecolor": "#c5c9d0"}


def convergence(history: History, tol: float | None) -> str | None:
    """Draw the residuals and the gap against time as SVG, or return None if there are none.

    The axes are logarithmic, so zeros are left out.
    """
    checks = [check for curve in history.curves for check in curve]
    if not any(0 < getattr(check, name) < math.inf for check in checks for name in _ERRORS):
        return None
    with matplotlib.rc_context(_STYLE):
        figure = Figure((9.5, 3.8), layout="constrained")
        axes = figure.subplots()
        for name, colour in _ERRORS.items():
            for curve in history.curves:
                times = [max(_SHORTEST, check.seconds) for check in curve]
                values = [getattr(check, name) or math.nan for check in curve]
                axes.plot(times, values, ".-", c=colour, ms=2, lw=1.2, label=name.replace("_", " "))
        if tol:
            axes.axhline(tol, c="#30343b", lw=0.8, ls="--", label="tolerance")
        for kind, (colour, bottom, top) in _MARKS.items():
            if times := [max(_SHORTEST, seconds) for seconds in history.marks[kind]]:
                frame = axes.get_xaxis_transform()
                axes.vlines(times, bottom, top, colour, lw=0.9, label=kind, transform=frame)
        axes.set(xscale="log", yscale="log", xlabel="seconds of solving", ylabel="relative error")
        axes.grid(axis="y", color="#eceef1")
        handles, labels = axes.get_legend_handles_labels()
        legend = dict(zip(labels, handles, strict=True))
        figure.legend(legend.values(), legend.keys(), loc="outside right upper", frameon=False)
        text = io.StringIO()
        figure.savefig(text, format="svg", metadata=_NO_METADATA)
    return text.getvalue()[text.getvalue().index("<svg") :]
