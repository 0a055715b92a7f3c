"""The preconditioner under which a shard's equalities step together."""
