"""Holding a solve to the problem that it opened, as a stored one may be exported again."""

from typing import TYPE_CHECKING

from cluster_pdlp.formats.inputs import AnyInstance
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.in_memory import MemoryInstance

if TYPE_CHECKING:
    from cluster_pdlp.jobs.inputs.watched import WatchedInstance


class PinnedInput:
    """The `instance` of one solve, which must be the same each time that the shards load it."""

    def __init__(self, opened: AnyInstance) -> None:
        self.instance = _watched(opened)
        self._first: object = None

    def require_same(self, fingerprint: object) -> None:
        """Refuse what has just been loaded, if it may be another problem or a mixture of two.

        The first load counts if no file has changed. A later one must have the first's fingerprint.
        """
        instance = self.instance
        if self._first is None:
            changed = not isinstance(instance, MemoryInstance) and instance.has_changed()
        else:
            changed = fingerprint != self._first
        if changed:
            raise InputError(f"{instance.header.source} changed while it was being solved")
        self._first = fingerprint


def _watched(instance: AnyInstance) -> "MemoryInstance | WatchedInstance":
    if isinstance(instance, MemoryInstance):
        return instance
    from cluster_pdlp.jobs.inputs.watched import WatchedInstance  # PyArrow is slow to import

    return WatchedInstance(instance)
