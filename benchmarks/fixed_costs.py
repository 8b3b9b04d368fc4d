"""The time that a process takes to start: `python -m benchmarks.fixed_costs`."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pyomo.environ as pyo

import lsopt  # noqa: F401  (registers cnsqp)
from models import small

REPEATS = 9


def _process_seconds(command: list[str]) -> float:
    started = time.perf_counter()
    subprocess.run(command, capture_output=True, check=True)
    return time.perf_counter() - started


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small.hs71().write(stub := str(Path(folder, "hs71.nl")))
        ours = [pyo.SolverFactory("cnsqp").executable(), stub, "-AMPL"]
        bare = [sys.executable, "-c", "import numpy"]
        turns = [(_process_seconds(ours), _process_seconds(bare)) for _ in range(REPEATS)]
    seconds = statistics.median(solve for solve, _ in turns)
    ratio = statistics.median(solve / imports for solve, imports in turns)
    print(f"HS71 as a process: {seconds:.2f} s, which is {ratio:.2f} times `import numpy`")


if __name__ == "__main__":
    main()
