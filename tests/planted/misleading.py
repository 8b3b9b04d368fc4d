"""Families whose constants or starts mislead the first scales, or whose scales are wrong."""

import contextlib
import copy
from functools import partial
from unittest import mock

import numpy as np
import pyomo.environ as pyo

from lsopt import scaling
from tests.planted.checks import solve
from tests.planted.draws import convex, infeasible, mixed, placed, size, square, unbounded
from tests.planted.plants import INF, Model, Part, Term


def margins(rng):
    """Twins of some variables, which a tiny constant keeps apart. Nothing has a start."""
    plant = mixed(rng)
    for j in rng.sample(list(plant.variables), min(len(plant.variables), rng.randint(1, 4))):
        margin = rng.choice((1, -1)) * rng.choice((10.0 ** rng.randint(-12, -4), 0.1 + 0.2 - 0.3))
        twin = Part(answer=plant.variables[j].answer + margin)
        twin.below = twin.answer if twin.answer > 0.1 else INF
        row = Part({plant.add_variable(twin): 1, j: -1})
        plant.add_row(placed(rng, row, rng.choice(("active", "equal"))))
    for v in plant.variables.values():
        v.start = None
    return [("", solve(Model(plant)))]


def unpaid_penalty(rng):
    """Every inequality may be broken, at a price that it is not worth."""
    plant, price = convex(rng), 10.0 ** rng.randint(4, 9)
    for row in plant.rows.values():
        slack = plant.add_variable(Part(below=0, price=price, start=rng.choice((None, 0))))
        row.linear[slack] = 1 if row.below < row.above else -1
    return [("", solve(Model(plant)))]


def paid_penalty(rng):
    """A demand exceeds its supply, and the cost of that dwarfs the rest of the model."""
    rest, price = convex(rng), 10.0 ** rng.randint(4, 9)
    plant = copy.deepcopy(rest)
    supply = plant.add_variable(Part(below=5, above=0, answer=5, price=-price))
    shed = plant.add_variable(Part(below=100, answer=100))
    plant.add_row(Part({supply: 1, shed: 1}, below=0, price=price))
    plant.rest = rest
    return [("", solve(Model(plant)))]


def tiny_starts(rng):
    plant, share = rng.choice((mixed, mixed, square))(rng), rng.choice((0.3, 1))
    for v in plant.variables.values():
        if rng.random() < share:
            v.start = 10.0 ** rng.randint(-15, -5)
    return [("", solve(Model(plant)))]


def leftover_starts(rng):
    """Another solver object starts where a solve with other active bounds has ended."""
    earlier = convex(rng, rng.choice(("lp", "qp")))
    model, plant = Model(earlier), copy.deepcopy(earlier)
    yield "first", solve(model)
    for v, value in zip(plant.variables.values(), model.point().values(), strict=True):
        v.start, lift = value, size(rng) * (rng.random() < 0.6)
        if v.below == 0 and v.above > lift > 0:
            v.answer, v.below, v.above, v.price = v.answer + lift, lift, v.above - lift, 0
            plant.goal.terms.append(Term(size(rng), "square", {_key(plant, v): 1}, 0))
    yield "second", solve(Model(plant))


def _key(plant, variable):
    return next(j for j, v in plant.variables.items() if v is variable)


def residual_variables(rng):
    """Each square of the objective gets a variable and a row, in a unit of its own."""
    plant, unit = convex(rng, "qp"), 10.0 ** rng.randint(-6, 6)
    for term in plant.goal.terms:
        residual = plant.add_variable(Part(answer=term.at, unit=unit, start=rng.choice((None, 0))))
        price = -2 * term.weight * term.at
        plant.add_row(Part(term.slopes | {residual: -1}, [], 0, 0, price, unit))
        term.slopes = {residual: 1}
    return [("", solve(Model(plant)))]


@contextlib.contextmanager
def wrong_scales(m, rng):
    """Every scale that a method works in is off by up to 1e8 either way. Yields which ones."""
    decades = rng.choice((4, 8))
    factors = np.random.default_rng(rng.getrandbits(32))
    how = rng.choice(("each", "all", "factors", "functions"))
    revisit = rng.choice((scaling.Scaling.revisit, lambda *_: None))  # or they stay wrong
    right_variables, right_functions = scaling.variable_scales, scaling.function_scales

    def error(count):
        return 10 ** factors.uniform(-decades, decades, 1 if how == "all" else count)

    def of_variables(problem, *arguments):
        return right_variables(problem, *arguments) * error(problem.n)

    def of_functions(problem, *arguments):
        found, defined = right_functions(problem, *arguments)
        wrong = error(problem.m + 1)
        return found._make(part * wrong for part in found), defined

    patches = {"variable_scales": of_variables}
    if how == "functions":
        patches = {"function_scales": of_functions}
    if how == "factors":
        patches = {"variable_scales": right_variables}
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        for x in m.x.values():
            m.scaling_factor[x] = float(error(1)[0])
    with (
        mock.patch.multiple(scaling, **patches),
        mock.patch.object(scaling.Scaling, "revisit", revisit),
    ):
        yield f"{how} by 1e{decades}"


def wrong_sizes(draw, rng):
    """The solve may fail, but not claim falsely."""
    model = Model(draw(rng))
    with wrong_scales(model.m, rng) as how:
        return [(how, solve(model, max_iter=300))]


_PLAIN = margins, unpaid_penalty, paid_penalty, tiny_starts, leftover_starts, residual_variables
FAMILIES = {family.__name__: family for family in _PLAIN} | {
    f"{draw.__name__}_in_wrong_sizes": partial(wrong_sizes, draw)
    for draw in (mixed, square, infeasible, unbounded)
}
