"""One shard's part of the default method: Halpern steps on a working set."""
