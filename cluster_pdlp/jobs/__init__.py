"""A solve that survives failures: its folder, checkpoints, lease, log and recovery."""
