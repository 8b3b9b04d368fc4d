"""The time and peak memory of `cnsqp` on .nl files, beside Ipopt's.

python -m benchmarks.files [--models MODULE] [--size 1]

The module has a list `MODELS` of builders, each of which takes a size factor.
"""

import argparse
import importlib
import multiprocessing
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

MAXRSS_PER_MIB = 2**20 if sys.platform == "darwin" else 2**10


class Cost(NamedTuple):
    seconds: float
    mebibytes: float


def _write_all(module: str, size: float, folder: str) -> None:
    for build in importlib.import_module(module).MODELS:
        try:
            build(size).write(f"{folder}/{build.__name__}.nl")
        except ImportError as error:
            print(f"Leaving out {build.__name__}: {error}")


def cost_of(executable: str, model: Path) -> Cost:
    """Of the whole process, which must report a solution."""
    started = time.perf_counter()
    process = subprocess.Popen([executable, model, "-AMPL"], stdout=subprocess.DEVNULL)
    usage = os.wait4(process.pid, 0)[2]
    seconds = time.perf_counter() - started
    solution = model.with_suffix(".sol")
    code = int(solution.read_text().split("objno 0")[1].split()[0])
    solution.unlink()
    if code >= 100:
        raise RuntimeError(f"{executable} ended {model.name} with the code {code}")
    return Cost(seconds, usage.ru_maxrss / MAXRSS_PER_MIB)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", default="models.applications")
    parser.add_argument("--size", type=float, default=1.0)
    given, ratios = parser.parse_args(), []
    solvers = [str(Path(sys.executable).with_name("cnsqp")), *filter(None, [shutil.which("ipopt")])]
    with tempfile.TemporaryDirectory() as folder:
        # A child inherits its parent's peak memory, so the models are built elsewhere.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(_write_all, given.models, given.size, folder).result()
        for model in sorted(Path(folder).glob("*.nl")):
            costs = [cost_of(solver, model) for solver in solvers]
            cells = (f"{cost.seconds:8.2f} s {cost.mebibytes:5.0f} MiB" for cost in costs)
            print(f"{model.stem:10}", *cells, flush=True)
            ratios.append([ours / peer for ours, peer in zip(costs[0], costs[-1], strict=True)])
    if len(solvers) > 1:
        for name, column in zip(("time", "memory"), zip(*ratios, strict=True), strict=True):
            mean = statistics.geometric_mean(column)
            print(f"cnsqp / ipopt in {name}: {mean:.2f}, and at worst {max(column):.2f}")


if __name__ == "__main__":
    main()
