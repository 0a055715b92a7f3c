"""Exit codes, and errors as messages in place of tracebacks."""

import warnings
from enum import IntEnum
from typing import Any

import click

from cluster_pdlp.model.errors import Error, InputError, InputWarning
from cluster_pdlp.model.result import Status


class Exit(IntEnum):
    """The exit codes of the command line."""

    OK = 0
    FAILURE = 1
    BAD_INPUT = 2
    INFEASIBLE = 3
    LIMIT = 4


BY_STATUS = {
    Status.OPTIMAL: Exit.OK,
    Status.PRIMAL_INFEASIBLE: Exit.INFEASIBLE,
    Status.DUAL_INFEASIBLE: Exit.INFEASIBLE,
    Status.ITERATION_LIMIT: Exit.LIMIT,
    Status.TIME_LIMIT: Exit.LIMIT,
    Status.INTERRUPTED: Exit.LIMIT,
    Status.NUMERICAL_ERROR: Exit.FAILURE,
}


class Commands(click.Group):
    """The command group that turns errors into a message and an exit code, with no traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", InputWarning)
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except InputError as error:
            code, message = Exit.BAD_INPUT, str(error)
        except Error as error:
            code, message = Exit.FAILURE, str(error)
        except ModuleNotFoundError as error:
            code, message = Exit.BAD_INPUT, f"this needs {error.name}, which is not installed"
        except MemoryError as error:
            code, message = Exit.FAILURE, f"out of memory ({error}); use more shards or machines"
        except KeyboardInterrupt:
            code, message = Exit.LIMIT, "interrupted before there was a result"
        click.echo(f"error: {message}", err=True)
        raise SystemExit(code)


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    click.echo(f"warning: {message}", err=True)
