"""Growth with the size, and the gain of a second thread: `python -m benchmarks.growth`."""

import multiprocessing
import resource
import time

import pyomo.environ as pyo

import lsopt  # noqa: F401  (registers cnsqp)
from models import Builder
from models.applications import plate
from models.large import heating, pendulum

VARIABLES_OF_PENDULUM = 24_000  # at size 1


def _peak_kib() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _per_variable(variables: int) -> str:
    model = pendulum(variables / VARIABLES_OF_PENDULUM)
    pyo.SolverFactory("cnsqp").solve(pendulum(0.01))  # so that no import is counted
    started, before = time.perf_counter(), _peak_kib()
    report = pyo.SolverFactory("cnsqp").solve(model).report
    microseconds, kib = 1e6 * (time.perf_counter() - started), _peak_kib() - before
    return (
        f"pendulum, {variables:9,} variables: {report.status.name} in {report.iterations} "
        f"iterations, {microseconds / variables:.0f} us and {kib / variables:.1f} KiB for each"
    )


def _gain_of_two_threads(build: Builder) -> str:
    """Of the solver's own time, without Pyomo's writer. The better of two runs counts."""
    model, solver = build(4), pyo.SolverFactory("cnsqp")

    def seconds(threads: int) -> float:
        options = {"threads": threads, "warm_start": "no"}
        spent = solver.solve(model, options=options, load_solutions=False).report.seconds
        return float(spent["total"] - spent["model"])

    one, two, one_again, two_again = map(seconds, (1, 2, 1, 2))
    gain = min(one, one_again) / min(two, two_again)
    return f"{build.__name__} at size 4: two threads are {gain:.2f} times as fast as one"


def main() -> None:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for variables in (10_000, 100_000, 1_000_000):
            print(pool.apply(_per_variable, (variables,)), flush=True)
        for build in (plate, heating):
            print(pool.apply(_gain_of_two_threads, (build,)), flush=True)


if __name__ == "__main__":
    main()
