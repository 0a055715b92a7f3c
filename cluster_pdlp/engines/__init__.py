"""Starting the driver and the shards, in this process or on a cluster."""

from contextlib import AbstractContextManager

from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options


def start(options: Options, header: Header) -> AbstractContextManager[Engine]:
    """An engine for a problem of this size. Leaving the context releases all that it holds."""
    if options.engine == "ray":
        from cluster_pdlp.engines.ray_engine import start_ray

        return start_ray(options, header)
    from cluster_pdlp.engines.local import start_local

    return start_local(options)
