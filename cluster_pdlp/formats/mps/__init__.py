"""The MPS reader. docs/internals/mps.md says what it accepts.

Three kernels split lines into words, look up names and convert numbers. The meaning of each
section is written in NumPy, over thousands of lines at a time.
"""

from cluster_pdlp.formats.mps.reader import scan_mps

__all__ = ["scan_mps"]
