"""Instances as folders of Parquet files, which docs/reference/instances.md describes."""
