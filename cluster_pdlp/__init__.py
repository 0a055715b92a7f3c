"""A first-order linear-programming solver that shards its matrix across a cluster."""
