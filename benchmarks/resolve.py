"""Time repeated solves of a large model with a moving parameter, beside Ipopt.

python -m benchmarks.resolve [--model MODULE:FUNCTION --size 1 --parameter NAME]
"""

import argparse
import importlib
import random
import shutil
import time
from typing import Any

import pyomo.environ as pyo

import lsopt  # noqa: F401  (registers cnsqp)


def moving_parameter(model: Any, name: str, solver_name: str) -> tuple[float, float, list[float]]:
    """The first solve's seconds, those of twenty more with the Param moved by about 1%, and
    objectives.
    """
    solver, rng, objectives, times = pyo.SolverFactory(solver_name), random.Random(0), [], []
    parameter, objective = (
        model.find_component(name),
        next(model.component_data_objects(pyo.Objective)),
    )
    for _ in range(21):
        started = time.perf_counter()
        pyo.assert_optimal_termination(solver.solve(model))
        times.append(time.perf_counter() - started)
        objectives.append(objective())
        parameter.value *= 1 + rng.choice([-1, 1]) * rng.uniform(0.008, 0.012)
    return times[0], sum(times[1:]), objectives


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="models.large:pendulum")
    parser.add_argument("--size", type=float, default=0.25)
    parser.add_argument("--parameter", default="gravity")
    arguments = parser.parse_args()
    module, function = arguments.model.split(":")
    build, runs = getattr(importlib.import_module(module), function), []
    for solver in ("cnsqp", "ipopt") if shutil.which("ipopt") else ("cnsqp",):
        first, rest, objectives = moving_parameter(
            build(arguments.size), arguments.parameter, solver
        )
        print(f"{solver}: {function} {first:.2f} s, then twenty re-solves {rest:.2f} s")
        runs.append((rest, objectives))
    if len(runs) == 2:
        ours, theirs = runs
        apart = max(abs(a / b - 1) for a, b in zip(ours[1], theirs[1], strict=True))
        print(f"cnsqp / ipopt: re-solves {ours[0] / theirs[0]:.3f}")
        print(f"The objectives differ by at most {apart:.1e}, relatively.")


if __name__ == "__main__":
    main()
