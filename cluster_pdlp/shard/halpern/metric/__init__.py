"""The metric, with which all rows step together: its system, its factor on shards, its steps."""
