"""Sparse matrices: how they are assembled and laid out, and their products with vectors."""
