"""python -m benchmarks"""

import os

from cakes_bench.blas import best_blas_environment

if __name__ == "__main__":
    # Libraries read these once, as they load. CAKES and hnswlib take their thread counts as arguments.
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    os.environ |= best_blas_environment()
    os.environ.pop("OPENBLAS_L2_SIZE", None)

    from benchmarks.cli import main

    main()
