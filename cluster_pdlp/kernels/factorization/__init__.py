"""The sparse factorisation behind the metric."""
