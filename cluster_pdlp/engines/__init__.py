"""Starting the driver and the shards, in this process or on a cluster."""

from contextlib import AbstractContextManager, ExitStack

from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.engines.placement import Node
from cluster_pdlp.engines.startup import Startup
from cluster_pdlp.kernels.cuda.installation import require_gpus
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.events import Monitor
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.packages import missing, require

PACKAGES = {"local": (), "ray": ("ray", "pyzmq", "psutil"), "dask": ("pyzmq",)}


def start(
    options: Options,
    header: Header,
    expected: int | None = None,
    monitor: Monitor | None = None,
    connection: ExitStack | None = None,
) -> AbstractContextManager[Engine]:
    """Start an engine for a problem of this size. Leaving the context releases all that it holds.

    `Startup` describes `expected` and `monitor`. A new connection to Ray lasts until `connection`
    closes, if that is given, since each one leaves a thread and memory behind.
    """
    require_installed(options)
    startup = Startup(options, header, expected, monitor)
    if options.engine == "ray":
        from cluster_pdlp.engines.ray_engine import start_ray

        return start_ray(startup, connection)
    if options.engine == "dask":
        from cluster_pdlp.engines.dask_engine import start_dask

        return start_dask(startup)
    from cluster_pdlp.engines.local import start_local

    return start_local(options)


def nodes_of(options: Options) -> list[Node]:
    """List the nodes of the cluster at `options.address`, with their GPUs."""
    require_installed(options)
    if options.engine == "ray":
        from cluster_pdlp.engines.ray_engine import ray_nodes

        return ray_nodes(options)
    from cluster_pdlp.engines.dask_workers import dask_nodes

    return dask_nodes(options)


def require_installed(options: Options) -> None:
    """Raise InputError if this machine lacks the GPUs or the packages that `options` need of it."""
    if options.device == "cuda" and options.engine == "local":
        require_gpus(options.shards or 1, options.shards_per_gpu)
    if options.engine == "dask" and missing("distributed"):
        raise InputError("engine is 'dask', which needs Dask: install cluster-pdlp's dask extra")
    require(f"engine {options.engine!r}", *PACKAGES[options.engine])
