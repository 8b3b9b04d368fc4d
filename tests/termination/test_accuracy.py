"""No success is outside the accuracy that the manual states, whatever scales the method has."""

import math
import random

import pytest

from tests.planted.checks import moves
from tests.planted.draws import convex
from tests.planted.misleading import wrong_scales
from tests.planted.plants import Model
from tests.support import new_solver

SEEDS = range(40)


def errors_of(model):
    """Of the objective, the constraints and the variables, each relative to its scale."""
    plant, x = model.plant, model.point()
    got, best = (plant.at(plant.objective(), point)[0] for point in (x, None))
    violations = [
        max(-move - part.below, move - part.above) / (1 + abs(plant.at(part)[0]))
        for kind, _, part, _, move in moves(plant, x)
        if kind == "c"
    ]
    distances = [abs(x[j] - v.answer) / max(1, abs(v.answer)) for j, v in plant.variables.items()]
    objective = abs(got - best) / max(abs(best), 1e-4)
    return objective, max(violations, default=0), max(distances) * plant.unique


def check_claim(seed, tol):
    """Whether the solve claimed a success."""
    rng = random.Random(seed)
    model = Model(convex(rng, most=12))
    with wrong_scales(model.m, rng) as how:
        options = {"tol": tol, "max_iter": 150}
        results = new_solver().solve(model.m, options=options, load_solutions=False)
    status = results.report.status
    assert status.name not in ("infeasible", "unbounded"), (seed, how)
    if status.success:
        model.m.solutions.load_from(results)
        claimed = tol if status.name == "optimal" else max(tol, 1e-6)
        objective, violation, distance = errors_of(model)
        assert objective <= 100 * claimed, (seed, how)
        assert violation <= 1e-6, (seed, how)
        assert distance <= 10 * math.sqrt(claimed), (seed, how)
    return status.success


@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-8, 1e-10])
def test_convex_models_under_wrong_scales(tol):
    successes = sum(check_claim(seed, tol) for seed in SEEDS)
    assert successes >= len(SEEDS) - 2
