"""How vectors on a GPU reach other shards' GPUs."""
