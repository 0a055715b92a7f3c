"""A few steps and checks with each kind of kernel, for a sanitizer or a profiler to watch."""

import cluster_pdlp as cp
from benchmarks.gpu.models import packing, smoothing
from cluster_pdlp.kernels.cuda.installation import load_cupy
from cluster_pdlp.model.tuning import Tuning

if __name__ == "__main__":
    load_cupy().cuda.set_allocator(None)  # within CuPy's pool, an overrun would go unseen
    long_rows, two_shards = packing(6, 600), {"shards": 2, "shards_per_gpu": 2}
    with_metric = {"tuning": Tuning(metric_at=0), "iteration_limit": 100, "tol": 1e-12}
    for problem, options in [
        (long_rows, {}),
        (long_rows, two_shards),
        (long_rows, {"method": "pdlp"}),
        (smoothing(300), two_shards),
        (packing(200, 60), with_metric),
        (smoothing(300), two_shards | with_metric),
    ]:
        print(cp.solve(problem, device="cuda", **{"iteration_limit": 20} | options).status)
