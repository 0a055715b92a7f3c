"""Steps that need the whole problem in one process: presolve, interior point and crossover."""
