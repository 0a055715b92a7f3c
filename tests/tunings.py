"""Tunings that several test files use."""

from cluster_pdlp.model.tuning import Tuning

DOUBLE = Tuning(single_precision=False)  # to compare iterates to more digits than singles have
LEAN = Tuning(packed=False)
WITH_METRIC = Tuning(metric_at=0)  # from the first restart on
SHORT_BURSTS = Tuning(longest_burst=9)  # so that checkpoints fall between checks too
SHORT_ROUNDS = Tuning(first_round=50)
FINE_CUT = Tuning(fine_cut_at=0)
