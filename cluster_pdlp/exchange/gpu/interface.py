"""The network interface through which NCCL connects."""

import os
from contextlib import suppress
from pathlib import Path

import psutil

_INTERFACE = "NCCL_SOCKET_IFNAME"


def choose_interface(host: str) -> None:
    """Have NCCL connect through the interface with the address `host`, unless one is configured.

    Its own choice may be one that the other nodes cannot reach.
    """
    for settings in (os.environ.get("NCCL_CONF_FILE", "~/.nccl.conf"), "/etc/nccl.conf"):
        with suppress(OSError):
            if _INTERFACE.encode() in Path(os.path.expanduser(settings)).read_bytes():
                return
    for name, addresses in psutil.net_if_addrs().items():
        if any(each.address == host for each in addresses):
            os.environ.setdefault(_INTERFACE, f"={name}")  # without the sign, it is a prefix
