"""From an instance to a block of the matrix on each shard. `loader.py` runs the steps."""
