"""Time solve_blocks beside the extensive form: `python -m benchmarks.blocks [--size 1]`.

Size 1 is about 100,000 variables. Every run is a fresh process, and includes building the model.
"""

import argparse
import importlib
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

BLOCKS = {"many_experiments": 410, "contingencies": 165}  # at size 1


class Run(NamedTuple):
    seconds: float
    mebibytes: float  # of the largest process
    iterations: int
    objective: float


def _run(example: str, count: int, copies: bool, workers: int) -> Run:
    """Without workers, the extensive form."""
    import pyomo.environ as pyo

    import lsopt
    from models.blocks import by_name, extensive

    m, names, started = (
        importlib.import_module(f"examples.{example}"),
        range(count),
        time.perf_counter(),
    )
    if workers:
        keywords: dict[str, Any] = {"workers": workers, "options": {"threads": 1}}
        keywords["progress"] = False
        data = m.data if copies else None
        report = lsopt.solve_blocks(m.build, names, m.SHARED, data=data, **keywords).report
    else:
        whole = extensive(m.build, names, by_name(*m.SHARED))
        report = pyo.SolverFactory("cnsqp").solve(whole).report
    assert report.status.success, report.message
    seconds, kinds = time.perf_counter() - started, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    peak = max(resource.getrusage(kind).ru_maxrss for kind in kinds) / 1024
    return Run(seconds, peak, report.iterations, report.objective)


def measured(example: str, count: int, copies: bool, workers: int) -> Run:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run, example, count, copies, workers).result()


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=float, default=1.0)
    size = parser.parse_args(words).size
    for example, blocks in BLOCKS.items():
        count = max(2, round(size * blocks))
        whole = measured(example, count, False, 0)
        print(f"{example}, {count} blocks. The extensive form: {whole}")
        for copies in (False, True):
            one, two = (measured(example, count, copies, workers) for workers in (1, 2))
            for label, run in ("one process", one), ("two ranks", two):
                print(
                    f"  {label + (', with data' if copies else ''):24}"
                    f"time {run.seconds / whole.seconds:.2f}, "
                    f"memory {run.mebibytes / whole.mebibytes:.2f}, {run.iterations} iterations, "
                    f"objective off by {abs(run.objective / whole.objective - 1):.0e}"
                )
            twice = measured(example, 2 * count, copies, 2)
            print(
                f"  twice the blocks on two ranks, over one process: "
                f"time {twice.seconds / one.seconds:.2f}, "
                f"memory {twice.mebibytes / one.mebibytes:.2f}, {twice.iterations} iterations"
            )


if __name__ == "__main__":
    main()
