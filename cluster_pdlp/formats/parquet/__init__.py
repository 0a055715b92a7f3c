"""Instances and vectors as folders of ordinary Parquet. docs/instances.md gives the format."""
