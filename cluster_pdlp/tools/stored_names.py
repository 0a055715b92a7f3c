"""Whether a stored result gives its rows and columns the names that they have in the problem."""

from cluster_pdlp.formats.inputs import AnyInstance
from cluster_pdlp.jobs.inputs import identity
from cluster_pdlp.jobs.results.folder import JobFolder


def misnamed_tables(instance: AnyInstance, folder: JobFolder) -> int:
    """Count the result's tables in which some name is not the problem's, reading both as streams.

    A table cannot be misnamed if it has no names, or if the problem has none.
    """
    expected, found = identity.names_of(instance), folder.names_in_result(instance.header)
    return sum(
        names != expected[kind] and identity.NO_NAMES not in (names, expected[kind])
        for kind, names in found.items()
    )
