"""Naming the Python packages that a machine lacks, without importing any."""

from importlib.util import find_spec

from cluster_pdlp.model.errors import InputError

_MODULES = {"pyzmq": "zmq"}  # where the name to import is not the name to install


def missing(*packages: str) -> list[str]:
    return [package for package in packages if not find_spec(_MODULES.get(package, package))]


def not_installed(packages: list[str]) -> str:
    """Say that these packages are missing, in a clause such as "qdldl is not installed"."""
    return f"{' and '.join(packages)} {'are' if len(packages) > 1 else 'is'} not installed"


def require(purpose: str, *packages: str) -> None:
    """Raise InputError if `purpose`, such as "engine 'ray'", lacks any of its `packages`."""
    if lacking := missing(*packages):
        raise InputError(
            f"{purpose} cannot be used, as {not_installed(lacking)}: "
            f"pip install {' '.join(lacking)}"
        )
