"""With this folder on their path, a cluster's workers get the stand-in."""

import os
import sys

from tests.gpu import standin

standin.nccl.available = False  # its messages stay within one process
if visible := os.environ.get("CUDA_VISIBLE_DEVICES"):
    standin.device.machine.gpus = len(visible.split(","))
sys.modules.update(standin.modules())
