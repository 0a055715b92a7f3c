"""The fine cut: a multilevel partition of single rows and columns, computed on the shards.

The result depends only on the matrix and on the number of parts, not on which shards compute it.
So all weights are integers, and ties are broken by the lines' numbers.
"""
