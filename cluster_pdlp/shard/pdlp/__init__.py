"""PDLP's and cuPDLP's steps on one shard."""
