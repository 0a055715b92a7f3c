"""A script that times one solve by whichever release is on the path, with public calls alone."""

import json
import pickle
import sys
import time
import warnings

import cluster_pdlp as cp

if __name__ == "__main__":
    warnings.simplefilter("ignore", cp.InputWarning)
    arrays, options = pickle.load(sys.stdin.buffer)
    problem = cp.Problem(**arrays)
    cp.solve(problem, **options | {"iteration_limit": 300, "time_limit": 1})  # loads the kernels
    started = time.perf_counter()
    result = cp.solve(problem, **options)
    seconds = time.perf_counter() - started
    print(json.dumps([result.status.value, result.iterations, seconds, result.objective]))
