"""Moving a run's vectors into and out of the shards, in the user's numbering."""
