"""Small solves through Pyomo in a warm process, beside Ipopt, and a control loop.

python -m benchmarks.often [--models MODULE]

The module has a list `MODELS` of builders. Times are median CPU times on one thread, with those of
child processes. The loop also runs fatrop, if CasADi is installed.
"""

import argparse
import gc
import importlib
import importlib.util
import random
import resource
import shutil
import statistics
from collections.abc import Callable, Sequence
from typing import Any

import pyomo.environ as pyo

import lsopt  # noqa: F401  (registers cnsqp)
from models.everyday import oscillator, oscillator_step

REPEATS, LOOP_STEPS = 9, 60
AGREEMENT = 1e-5  # of two solvers' objectives, relatively

Controller = Callable[[Sequence[float]], float]  # from the state to the force


def _cpu_seconds() -> float:
    """Ipopt runs as a child process."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def _solve(solver: Any, model: Any) -> None:
    options = {"threads": 1} if solver.name == "cnsqp" else {}
    pyo.assert_optimal_termination(solver.solve(model, options=options))


def _in_turn(pairs: list[tuple[Any, Any]]) -> list[float]:
    """The seconds of each solver on its own model. The objectives must agree."""
    seconds, objectives = [], []
    for solver, model in pairs:
        started = _cpu_seconds()
        _solve(solver, model)
        seconds.append(_cpu_seconds() - started)
        objectives.append(next(model.component_data_objects(pyo.Objective, active=True))())
    if max(objectives) - min(objectives) > AGREEMENT * max(1, abs(objectives[0])):
        raise RuntimeError(f"the objectives of {model.name} differ: {objectives}")
    return seconds


def _move_data(model: Any, seed: int) -> None:
    rng = random.Random(seed)
    mutable = [p for p in model.component_objects(pyo.Param) if p.mutable]
    for parameter in mutable:
        values = parameter.extract_values()
        parameter.store_values({key: v * rng.uniform(0.985, 1.015) for key, v in values.items()})


def first_and_again(build: Callable[[], Any], names: list[str]) -> list[list[float]]:
    """Each solver's seconds on a new model, and after every Param has moved by about 1%."""
    first, again = [], []
    for _ in range(REPEATS):
        pairs = [(pyo.SolverFactory(name), build()) for name in names]
        gc.collect()
        first.append(_in_turn(pairs))
    for seed in range(REPEATS):
        for _, model in pairs:
            _move_data(model, seed)
        again.append(_in_turn(pairs))
    return [list(map(statistics.median, zip(*rounds, strict=True))) for rounds in (first, again)]


def _through_pyomo(name: str) -> Controller:
    model, solver = oscillator(), pyo.SolverFactory(name)

    def force_at(state: Sequence[float]) -> float:
        model.now.store_values(dict(enumerate(state)))
        _solve(solver, model)
        return float(model.force[0].value)

    return force_at


def _by_fatrop() -> Controller:
    """The same model, stage by stage, from its last solution."""
    import casadi

    horizon, now = len(oscillator().force), casadi.SX.sym("now", 2)
    state = casadi.SX.sym("state", 2)
    variables, rows, first_row = [state], [], state - now
    for k in range(horizon):
        force, later = casadi.SX.sym("force"), casadi.SX.sym("state", 2)
        rows.append(later - casadi.vertcat(*oscillator_step(state, force)))
        rows += [] if k else [first_row]
        variables += [force, state := later]
    x, g = casadi.vertcat(*variables), casadi.vertcat(*rows)
    options = {"structure_detection": "auto", "equality": [True] * g.numel(), "print_time": False}
    options |= {"error_on_fail": True, "fatrop": {"print_level": 0}}
    problem = {"x": x, "f": casadi.sumsqr(x), "g": g, "p": now}
    solver = casadi.nlpsol("control", "fatrop", problem, options)
    limit = casadi.DM([casadi.inf, casadi.inf, 1] * horizon + [casadi.inf] * 2)
    guess = casadi.DM.zeros(x.numel())

    def force_at(state: Sequence[float]) -> float:
        nonlocal guess
        guess = solver(x0=guess, p=state, lbx=-limit, ubx=limit, lbg=0, ubg=0)["x"]
        return float(guess[2])

    return force_at


def control_loop(controllers: dict[str, Controller]) -> dict[str, float]:
    """The median seconds of a step. All see the same states, and must choose the same force."""
    state, seconds = (1.0, 0.5), {name: list[float]() for name in controllers}
    for _ in range(LOOP_STEPS):
        forces = []
        for name, force_at in controllers.items():
            started = _cpu_seconds()
            forces.append(force_at(state))
            seconds[name].append(_cpu_seconds() - started)
        if max(forces) - min(forces) > AGREEMENT**0.5:
            raise RuntimeError(f"the forces differ: {forces}")
        state = oscillator_step(state, 0.95 * forces[0])  # the plant is weaker than its model
    return {name: statistics.median(steps) for name, steps in seconds.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", default="models.everyday")
    names = ["cnsqp", "ipopt"] if shutil.which("ipopt") else ["cnsqp"]
    print(f"Milliseconds of {' and '.join(names)}: for a first solve, and for a re-solve")
    ratios = []
    for build in importlib.import_module(parser.parse_args().models).MODELS:
        kinds = first_and_again(build, names)
        print(f"{build.__name__:14}", *(f"{1e3 * s:8.2f}" for kind in kinds for s in kind))
        ratios.append([kind[0] / kind[-1] for kind in kinds])
    if len(names) > 1:
        first, again = map(statistics.geometric_mean, zip(*ratios, strict=True))
        print(f"cnsqp / ipopt: first solves {first:.3f}, re-solves {again:.3f}")
    controllers = {name: _through_pyomo(name) for name in names}
    if importlib.util.find_spec("casadi"):
        controllers["fatrop"] = _by_fatrop()
    for name, seconds in control_loop(controllers).items():
        print(f"A step of the control loop takes {name} {1e3 * seconds:.2f} ms")


if __name__ == "__main__":
    main()
