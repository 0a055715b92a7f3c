"""A job's checkpoints: immutable folders, each committed by its manifest."""
