import os
import signal
from pathlib import Path

import pytest

# Ray and the AWS SDK read these on import. Without them they contact hosts beyond loopback.
os.environ.update(
    RAY_USAGE_STATS_ENABLED="0",
    RAY_USAGE_STATS_REPORT_URL="off",
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    RAY_ENABLE_UV_RUN_RUNTIME_ENV="0",
    AWS_EC2_METADATA_DISABLED="true",
)
# At Ray's low priority, its workers would starve beside the other tests. Spare ones only cost time.
os.environ.update(RAY_worker_niceness="0", RAY_enable_worker_prestart="0")

ROOT = Path(__file__).parent.parent


def pytest_ignore_collect(collection_path, config):
    """`pytest -m gpu` imports no other tests, as a GPU's host may lack their packages."""
    gpu_tests = ROOT / "tests/gpu"
    related = collection_path.is_relative_to(gpu_tests) or gpu_tests.is_relative_to(collection_path)
    return True if config.option.markexpr == "gpu" and not related else None


def pytest_collection_modifyitems(items):
    """First what compiles the kernels, then the slow clusters, so that the workers end together."""
    ranks = {"solver": 0, "engines": 1}
    items.sort(key=lambda item: ranks.get(item.path.parent.name, len(ranks)))


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c_is_heard():
    """A shell starts a background job with SIGINT ignored, and its children would inherit that."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("CLUSTER_PDLP_DATA", ROOT / "../shared/data"))
    if not folder.is_dir():
        pytest.skip("the public LPs are absent: set CLUSTER_PDLP_DATA to their folder")
    return folder.resolve()


@pytest.fixture
def s3(server):
    """The module's S3 `server`, with no fault left over from another test."""
    server.injected = 0
    yield server
    server.fault = lambda method, path: None
