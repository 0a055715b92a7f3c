"""The migration of a checkpoint of format version 2, which has other names for the same things."""

from typing import Any

from cluster_pdlp.shard.run import SIDE

_KEYS = {
    "allowance": "iteration_limit",
    "begun": "epoch_begun",
    "checked": "last_check",
    "componentwise": "favours_laggards",
    "delicate": "always_double",
    "detour": "side",
    "doubtful": "probe_failed",
    "drift": "log_weight",
    "examined": "tested",
    "learning": "online",
    "next_detour": "next_side_run",
    "pace": "step_size",
    "precise": "double_precision",
    "retreats": "divergences",
    "selection": "working_set",
}
_VECTORS = {"anchor": "origin", "polished": "best"}


def upgraded(manifest: dict[str, Any]) -> dict[str, Any]:
    """The manifest with today's keys. Keys that no field has any more are left, to be ignored."""
    state, label = renamed(manifest["state"]), manifest["label"]
    state["feasibility"] = dict(state)  # whose fields lay among the state's own
    state["main"]["method"].setdefault("mean_weight", {})  # which not every release kept
    return manifest | {"label": label | {"phase": label["stage"]}, "state": state}


def vector_name(field: str) -> str:
    name = field.removeprefix("detour_")
    return SIDE * (name != field) + _VECTORS.get(name, name)


def renamed(value: Any) -> Any:
    """A part of the state, with today's names for all keys within it."""
    if not isinstance(value, dict):
        return value
    return {_KEYS.get(key, key): renamed(item) for key, item in value.items()}
