"""The steps of the first-order methods, and what a restart does to each line."""
