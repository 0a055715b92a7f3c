"""Starting the driver and the shards, in this process or on a cluster."""

from contextlib import AbstractContextManager

from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.model.options import Options


def start(options: Options) -> AbstractContextManager[Engine]:
    """The engine that `options` name. Leaving the context releases all that it holds."""
    if options.engine == "ray":
        from cluster_pdlp.engines.ray_engine import start_ray

        return start_ray(options)
    from cluster_pdlp.engines.local import start_local

    return start_local(options)
