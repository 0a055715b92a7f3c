"""The program that `submit` starts. It reports through the job's folder."""

import json
import sys
import time

from cluster_pdlp.formats.inputs import open_instance
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.jobs.durable import DurableSolve
from cluster_pdlp.jobs.heartbeat import attending
from cluster_pdlp.jobs.lease import Lease
from cluster_pdlp.jobs.monitor import JobMonitor
from cluster_pdlp.model.errors import Error
from cluster_pdlp.model.options import Options


def main(request: str) -> str:
    """Run the job in a JSON `request`. Returns what went wrong, which is empty if nothing did."""
    try:
        _run(**json.loads(request))
    except (Error, MemoryError, KeyboardInterrupt) as error:
        return str(error) or type(error).__name__
    return ""


def _run(source: str, token: str, options: dict[str, object]) -> None:
    started, monitor, chosen = time.perf_counter(), JobMonitor(), Options.of(options)
    assert chosen.out
    with monitor.catching_signals():
        lease = Lease(StoragePath.of(chosen.out), token)
        with attending(lease, monitor, submitted=True):
            DurableSolve(open_instance(source), chosen, monitor, started).run(lease.fence)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) or 0)
