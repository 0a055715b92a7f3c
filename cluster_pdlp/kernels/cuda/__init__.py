"""The hot loops in CUDA, for a GPU.

A kernel with the name of a CPU kernel is its twin, and takes the same arguments. Nothing here
imports CuPy before a GPU is asked for.
"""
