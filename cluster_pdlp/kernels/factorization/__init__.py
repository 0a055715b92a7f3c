"""The sparse factorisation behind the metric on the equalities."""
