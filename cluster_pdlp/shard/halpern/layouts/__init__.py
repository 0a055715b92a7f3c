"""The ways to hold the working set's matrix: fast on a CPU, fast on a GPU, and lean."""
