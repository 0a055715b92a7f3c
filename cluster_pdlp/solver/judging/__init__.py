"""Whether a point is optimal, and which of two is the better, as pure functions of their sums."""
