"""Each family takes a random generator, and yields a label and a fault for every check."""

import random
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from tests.planted.checks import DISTANCE, SLOPES, moves, solve
from tests.planted.draws import (
    KINDS,
    changed,
    convex,
    degenerate,
    in_units,
    infeasible,
    midsize,
    minimax,
    mixed,
    placed,
    reducible,
    signed,
    size,
    square,
    unbounded,
    used_up,
)
from tests.planted.misleading import FAMILIES as MISLEADING
from tests.planted.plants import CONVEX, INF, Model, Part
from tests.support import new_solver, solved


def once(draw):
    return lambda rng, units=False: [("", solve(Model(in_units(rng, draw(rng), units))))]


def each(plant, name, values):
    model, opt = Model(plant), new_solver()
    for value in values:
        model.restart()
        yield f"{name}={value}", solve(model, opt, warm_start="no", **{name: value})


def back_ends(rng):
    shape, plant = midsize(rng)
    for label, fault in each(plant, "linear_solver", ("auto", "qdldl", "feral")):
        yield f"{shape} of {len(plant.variables)}, {label}", fault


def methods(rng, units=False):
    for plant, names in (
        (convex(rng, "nlp", ["free"], []), "cg_path trust_region bfgs ncg"),
        (convex(rng, rng.choice(("qp", "nlp")), rows=["equal"]), "cg_path"),
        (convex(rng), "interior fsqp_active_set fsqp_combined qpfree qpfree_interior"),
        (minimax(rng), "minimax"),
    ):
        yield from each(in_units(rng, plant, units), "method", names.split())


def edits(rng, units=False):
    """One solver object follows ten edits. After a fault, a fresh one gets the same model."""
    plant = replace(in_units(rng, mixed(rng), units), unique=False)
    for part in (plant.goal, *plant.rows.values()):  # what stays convex and defined after any edit
        part.terms = [term for term in part.terms if term.curve in CONVEX and part.below == INF]
    model, opt, what, anew = Model(plant, mutable=True), new_solver(), "none", []
    for step in range(11):
        model.write(anew)
        before = [(x, x.value) for x in model.m.x.values()]
        if fault := solve(model, opt):
            for x, value in before:
                x.set_value(value, True)
            yield (
                f"edit {step} ({what}), a fresh solver: {solve(model) or 'right'}",
                fault,
            )
            return
        v, i = rng.choice(list(plant.variables.values())), rng.choice(list(plant.rows) or [None])
        row, anew = plant.rows.get(i, Part({0: 1})), []
        what = rng.choice(
            "drift prices bound fix side coefficient switch rewrite add sense".split()
        )
        if what == "drift":
            for u in plant.variables.values():
                u.answer += rng.gauss(0, 0.2)
        elif what == "prices":
            for part in [*plant.variables.values(), *plant.rows.values()]:
                part.price *= size(rng)
        elif what == "bound":
            placed(rng, v, rng.choice(("free", "inside", "active", "equal")))
        elif what == "side" and row.below != row.above:
            near, is_active = "below" if row.below < row.above else "above", not row.price
            setattr(row, near, 0 if is_active else 0.1)
            row.price = is_active * (1 if near == "below" else -1)
        elif what == "coefficient":
            row.linear[rng.choice(list(row.linear))] = rng.choice((0, signed(rng)))
        elif what in ("rewrite", "add"):
            anew = [i] if what == "rewrite" else []
            placed(
                rng, row if anew else plant.add_row(replace(row, linear=dict(row.linear))), "active"
            )
        v.off, row.off = v.off ^ (what == "fix"), row.off ^ (what == "switch")
        plant.goal.unit *= -1 if what == "sense" else 1
    yield "", ""


def sensitivities(rng, units=False):
    """Against central differences, at a regular solution."""
    plant = convex(rng, rng.choice(("qp", "nlp")), most=12)
    active = [m[3] for m in moves(plant) if m[2].price]
    matrix = np.array([[g.get(j, 0) for j in plant.variables] for g in active])
    if not (plant.unique and active and np.linalg.svd(matrix)[1].min() > 0.2):
        return sensitivities(rng, units)
    model, opt = Model(in_units(rng, plant, units), mutable=True), new_solver()
    m, goal = model.m, plant.goal.unit
    if fault := solve(model, opt):
        return [("", fault)]
    p = rng.choice([p for p in m.p.values() if p.value])
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        slopes, middle, ends = opt.sensitivity(p), p.value, []
    outputs = [(m.f, goal), *((m.x[j], v.unit) for j, v in plant.variables.items())]
    outputs += [(m.c[i], goal / row.unit) for i, row in plant.rows.items()]
    for factor in (1 - 1e-4, 1 + 1e-4):
        p.value = factor * middle
        solved(m, tol=1e-11)
        ends.append(
            [
                m.dual[part] if part.ctype is pyo.Constraint else pyo.value(part)
                for part, _ in outputs
            ]
        )
    for (part, unit), low, high in zip(outputs, *ends, strict=False):
        got, wanted = slopes.get(part, 0) * middle / unit, (high - low) / 2e-4 / unit
        if abs(got - wanted) > SLOPES * (1 + abs(wanted)):
            return [
                (
                    f"{len(doubts)} warnings",
                    f"false slope of {part} by {p.name}: {got:.4g}, not {wanted:.4g}",
                )
            ]
    return [("", f"diagnosis: {doubts[0].message}" if doubts else "")]


def lcp(rng, units=False):
    """x >= 0 is complementary to M x + q >= 0, and M is positive semidefinite plus skew."""
    n, draw = rng.randint(2, 25), np.random.default_rng(rng.getrandbits(32))
    root, skew = (
        draw.normal(size=(n, n)).round(1) * (draw.random((n, n)) < 3 / n) for _ in range(2)
    )
    matrix = (
        root.T @ root + rng.choice((0, 1)) * (skew - skew.T) + rng.choice((0, 0.1, 1)) * np.eye(n)
    )
    state = draw.choice(3, n, p=(0.45, 0.45, 0.1))  # x > 0, its partner > 0, or neither
    q = (state == 1) * draw.uniform(0.2, 3, n) - matrix @ ((state == 0) * draw.uniform(0.2, 3, n))
    own, other = (10.0 ** rng.randint(-4, 4) if units else 1.0 for _ in range(2))
    m = pyo.ConcreteModel()
    m.x, m.pair = pyo.Var(range(n), initialize=0), Complementarity(range(n))
    for i in range(n):
        row = sum(
            float(matrix[i, j] / own) * m.x[j] for j in range(n) if matrix[i, j] or i == j
        ) + float(q[i])
        m.pair[i] = complements(m.x[i] >= 0, other * row >= 0)
    result = new_solver().solve(m, load_solutions=False)
    if not pyo.check_optimal_termination(result):
        kind = "false" if str(result.solver.termination_condition) == "infeasible" else "unsolved"
        return [
            ("", f"{kind} {result.solver.termination_condition}: {result.solver.message}"[:240])
        ]
    m.solutions.load_from(result)
    x = np.array([v.value for v in m.x.values()]) / own
    gap = np.abs(np.minimum(x, matrix @ x + q)).max()
    return [("", f"false solution: a pair is off by {gap:.2g}" if gap > DISTANCE else "")]


DRAWS = degenerate, reducible, used_up, square, infeasible, unbounded, mixed
CHANGES = "permuted", "constant", "shifted", "slack_row", "loose_bounds"
FAMILIES = {
    **{kind: once(partial(convex, kind=kind)) for kind in KINDS},
    **{draw.__name__: once(draw) for draw in DRAWS},
    **{how: once(partial(changed, how)) for how in CHANGES},
    **{family.__name__: family for family in (edits, methods, sensitivities, lcp)},
}
IN_UNITS = "mixed square infeasible unbounded edits methods sensitivities lcp".split()
FAMILIES |= {f"{name}_units": partial(FAMILIES[name], units=True) for name in IN_UNITS}
FAMILIES |= {"back_ends": back_ends, **MISLEADING}
EVERY = {"back_ends": 20, "edits": 4, "methods": 4}  # these skip the seeds in between


def faults(name, seed):
    """Of each check that is made, as `label: fault`; empty where it passes."""
    if seed % EVERY.get(name.removesuffix("_units"), 1):
        return []
    try:
        checks = list(FAMILIES[name](random.Random(seed)))
    except Exception as error:
        checks = [("", f"crash {type(error).__name__}: {error}"[:240])]
    return [
        fault and f"{' '.join(fault.split())} [{name} {seed} {label}]" for label, fault in checks
    ]
