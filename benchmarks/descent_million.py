"""A million variables through lsopt.minimize, each run in a fresh process to measure its memory.

python -m benchmarks.descent_million [variables]
"""

import multiprocessing
import resource
import sys
import time
from typing import Any

import numpy as np

import lsopt
from lsopt.arrays import Floats
from models.linear_equality import PROBLEMS


def valleys(x: Floats) -> tuple[float, Floats]:
    """Independent Rosenbrock valleys, and their gradient."""
    a, gap, gradient = x[::2], x[1::2] - x[::2] ** 2, np.empty_like(x)
    gradient[::2], gradient[1::2] = -400 * a * gap - 2 * (1 - a), 200 * gap
    return float(100 * gap @ gap + (1 - a) @ (1 - a)), gradient


def unconstrained(n: int) -> dict[str, Any]:
    """Each valley has its own start, or they would all move as one."""
    start = np.tile([-1.2, 1.0], n // 2) + np.random.default_rng(0).uniform(-0.1, 0.1, n // 2 * 2)
    return {"fun": valleys, "x0": start, "jac": True}


def run(method: str, preconditioner: str, n: int) -> str:
    if method == "cg_path":
        arguments = PROBLEMS["hs50"].chained(n // 4).callables()
        arguments["options"] = {"preconditioner": preconditioner}
    else:
        arguments = unconstrained(n)
    started = time.perf_counter()
    result = lsopt.minimize(**arguments, method=method)
    seconds, peak = (
        time.perf_counter() - started,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    )
    gibibytes = peak / 2 ** (30 if sys.platform == "darwin" else 20)
    figures = f"{result.nit:10} {result.fun:10.1e} {seconds:8.1f} {gibibytes:8.2f}"
    return f"{method:9}{preconditioner:15}{result.success!s:8}{figures}"


def main() -> None:
    n = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    print("method   preconditioner success iterations  objective  seconds peak GiB")
    runs = [("cg_path", "hessian"), ("cg_path", "identity"), ("ncg", ""), ("bfgs", "")]
    for method, preconditioner in runs:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print(pool.apply(run, (method, preconditioner, n)), flush=True)


if __name__ == "__main__":
    main()
