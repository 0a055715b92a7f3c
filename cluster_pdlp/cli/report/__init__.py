"""A job as one HTML page, which needs no other file and runs no script."""

from datetime import UTC, datetime
from pathlib import Path

import jinja2

from cluster_pdlp.cli.output import caveat_facts, quadratic_term
from cluster_pdlp.cli.report.chart import convergence
from cluster_pdlp.cli.report.history import History
from cluster_pdlp.jobs.job import Job
from cluster_pdlp.jobs.results.folder import JobFolder
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.options import Location


def page(location: Location) -> str:
    """Render the HTML report of the running or finished job in the folder `location`."""
    job, recorded = Job(location), JobFolder(location).recorded()
    status = job.status()
    result = status.result if status.state == "finished" else None
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(figure=_figure, duration=_duration, moment=_moment)
    options = recorded.get("options", {})
    try:
        history = History.of(job.logs())
        return templates.get_template("page.html").render(
            status=status,
            result=result,
            latest=result or status.progress,
            recorded=recorded,
            caveats=caveat_facts(status.relaxed, status.warnings),
            quadratic_term=quadratic_term(recorded.get("problem", {})),
            options=options,
            history=history,
            stages=result.stages if result else history.stages,
            chart=convergence(history, options.get("tol")),
            now=datetime.now(UTC).timestamp(),
        )
    except (KeyError, TypeError, ValueError, jinja2.UndefinedError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"the log of {status.folder} is damaged: {error!r}") from error


def _figure(value: float | str | None, style: str = ".2e") -> str:
    return "–" if value is None else format(float(value), style).replace("inf", "∞")


def _duration(seconds: float) -> str:
    for unit, length in [("d", 86400), ("h", 3600), ("min", 60)]:
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.2f} s" if seconds < 10 else f"{seconds:.0f} s"


def _moment(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S} UTC"
