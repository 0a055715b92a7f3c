"""Rays on one shard, which may prove a problem infeasible or unbounded."""
