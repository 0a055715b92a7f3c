"""Going on from a checkpoint."""

from cluster_pdlp.formats.parquet.files import Folder
from cluster_pdlp.formats.parquet.instance import FOLDERS
from cluster_pdlp.formats.parquet.tables import ParquetTable
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.jobs.checkpoints.manifest import DamagedError, Manifest, noting_damage, total
from cluster_pdlp.loaded.run import LoadedRun
from cluster_pdlp.model.events import Event
from cluster_pdlp.model.tables import ID_COLUMNS
from cluster_pdlp.shard.transfer.checkpoint import read_state


class StoredCheckpoint:
    """A committed checkpoint whose manifest has been read, as a `stages.resume.Checkpoint`."""

    def __init__(self, folder: StoragePath) -> None:
        self.folder = folder
        self._manifest = manifest = Manifest.read(folder)
        self.label, self.spent = manifest.label, manifest.spent
        unchecked = manifest.state.steps_since_check if manifest.state else 0
        self.checked_iterations = self.spent.iterations - unchecked

    def restore(self, run: LoadedRun) -> None:
        """Go on exactly if the state suits the options, and else from the best point.

        After a `DamagedError` the shards are of no more use.
        """
        state, loaded = self._manifest.state, run.loaded
        if self.label.fingerprint != loaded.fingerprint:
            raise DamagedError(self.folder, f"it is not of {loaded.header.source} as that is now")
        suitable = state and state.main.method.suits(run.ledger.options)
        with run.restoring(state if suitable else None):
            self._read_vectors(run)
        name, iteration = self.folder.name, self.spent.iterations
        message = f"resuming from checkpoint {name}, at iteration {iteration}"
        run.ledger.monitor.report(Event("resume", message, {"name": name, "iteration": iteration}))

    def _read_vectors(self, run: LoadedRun) -> None:
        header = run.loaded.header.stacked
        with noting_damage(self.folder):
            for kind, expected in self._manifest.checksums.items():
                files = Folder.scan(self.folder / FOLDERS[kind], [ID_COLUMNS[kind], *expected])
                table = ParquetTable(files, kind, header.size(kind), tuple(expected), finite=False)
                names = self._manifest.vector_names(kind)
                if total(run.shards.call(read_state, table, names)) != expected:
                    raise DamagedError(self.folder, f"its {kind}s do not match their checksums")
