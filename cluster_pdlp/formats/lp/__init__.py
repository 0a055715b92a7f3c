"""The reader of CPLEX's LP format. docs/internals/lp.md says what it accepts."""

from cluster_pdlp.formats.lp.reader import scan_lp

__all__ = ["scan_lp"]
