"""A problem that the shards hold, and runs on it, as the process that calls `solve` sees them."""
