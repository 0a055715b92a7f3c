"""The hot loops, compiled for the CPU.

A kernel whose first two arguments are `start` and `stop` works on that span of lines (rows or
columns) or tiles, so that a `Device` can hand each thread its own span.
"""
