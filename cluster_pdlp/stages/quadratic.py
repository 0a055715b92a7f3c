"""The options and stages that do not apply to a quadratic objective."""

from cluster_pdlp.model.errors import InputError, NotConvexError
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options


def require_suitable(options: Options, header: Header) -> None:
    """Refuse an option that was asked for and cannot apply, or a factor that is to be maximised."""
    if not header.is_quadratic:
        return
    if header.maximize and header.factor_nonzeros:
        raise NotConvexError(
            f"{header.source} is not convex: it maximises ½‖Fx‖². To maximise cᵀx − ½‖Fx‖², "
            "minimise with the costs −c"
        )
    for asked, setting in [
        (options.online_preconditioning, "online_preconditioning"),
        (not options.traits.quadratic, f"method {options.method!r}"),
        (options.presolve == "on", "presolve 'on'"),
        (options.finish == "crossover", "finish 'crossover'"),
        (options.polish, "polish"),
    ]:
        if asked:
            raise InputError(
                f"{setting} is for linear programs, and {header.source} has a quadratic objective; "
                "leave that option out"
            )


def skipped_stages(options: Options, header: Header) -> list[str]:
    """A sentence for each stage that the options would have brought for an LP."""
    if not header.is_quadratic:
        return []
    stages = {"Presolve": options.presolve == "auto", "Polishing": options.polishes}
    return [
        f"{name} was skipped, as it applies only to LPs." for name, due in stages.items() if due
    ]
