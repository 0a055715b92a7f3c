"""Iterating on one block of the matrix. `shard.py` lists the roles that the driver calls."""
