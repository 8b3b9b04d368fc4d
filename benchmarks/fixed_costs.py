"""Start-up, and small models in a warm process: `python -m benchmarks.fixed_costs`."""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

import lsopt  # noqa: F401  (registers cnsqp)
from models import inequality, small

REPEATS = 9
MODELS = [*small.OPTIMA, inequality.hs35, inequality.hs43, inequality.hs100, inequality.hs113]


def _process_seconds(command: list[str]) -> float:
    started = time.perf_counter()
    subprocess.run(command, capture_output=True, check=True)
    return time.perf_counter() - started


def _solve_seconds(build: Callable[[], Any], solver: str) -> float:
    model, started = build(), time.perf_counter()
    pyo.SolverFactory(solver).solve(model)
    return time.perf_counter() - started


def _ratio(ours: Callable[[], float], theirs: Callable[[], float]) -> float:
    """The median, of runs that take turns."""
    return statistics.median(ours() / theirs() for _ in range(REPEATS))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small.hs71().write(stub := str(Path(folder, "hs71.nl")))
        solve = partial(_process_seconds, [pyo.SolverFactory("cnsqp").executable(), stub, "-AMPL"])
        ratio = _ratio(solve, partial(_process_seconds, [sys.executable, "-c", "import numpy"]))
    print(f"HS71 as a process: {ratio:.2f} times `import numpy`")
    if shutil.which("ipopt"):
        models = [build for build in MODELS if build is not small.waechter_biegler]  # Ipopt fails
        ratios = [
            _ratio(*(partial(_solve_seconds, build, solver) for solver in ("cnsqp", "ipopt")))
            for build in models
        ]
        print(
            f"{len(models)} small models through Pyomo: {statistics.geometric_mean(ratios):.2f} of "
            f"Ipopt's time, from {min(ratios):.2f} to {max(ratios):.2f}"
        )


if __name__ == "__main__":
    main()
