"""With this folder on their path, a cluster's workers get the stand-in."""

import sys

from tests.gpu import standin

standin.nccl.available = False  # its messages stay within one process
sys.modules.update(standin.modules())
