"""Plants of each kind, drawn from a random generator."""

from collections import Counter
from dataclasses import replace

from tests.planted.checks import moves
from tests.planted.plants import CONVEX, INF, POSITIVE, Part, Plant, Term

KINDS = {"lp": [], "qp": ["square"], "nlp": CONVEX}


def size(rng, low=0.2, high=3.0):
    return round(rng.uniform(low, high), 1)


def signed(rng, low=0.2, high=3.0):
    return rng.choice((-1, 1)) * size(rng, low, high)


def slopes_on(rng, among, most=4, high=3.0):
    return {
        j: signed(rng, 0.2, high) for j in rng.sample(among, rng.randint(1, min(most, len(among))))
    }


def curved(rng, curves, among):
    return Term(
        size(rng, 0.2, 2), rng.choice(curves), slopes_on(rng, among, 3, 1.0), signed(rng, 0, 1)
    )


def placed(rng, part, state):
    """`state` is free, inside, active or equal. A curved row is bounded above only."""
    near, far = size(rng) if state == "inside" else 0, rng.choice((INF, INF, size(rng)))
    price = size(rng) if state in ("active", "equal") else 0
    near, far = {"free": (INF, INF), "equal": (0, 0)}.get(state, (near, INF if part.terms else far))
    is_upper = part.terms or rng.random() < 0.35
    part.below, part.above, part.price = (far, near, -price) if is_upper else (near, far, price)
    return part


def variable(rng, state):
    v = placed(rng, Part(), state)
    v.answer = (
        v.below if v.below < INF and rng.random() < 0.6 else signed(rng, 0, 3)
    )  # often x >= 0
    return v


def started(rng, plant):
    spread = rng.choice((None, None, 0.3, 1, 3))
    for v in plant.variables.values():
        v.start = spread and round(
            min(max(v.answer + rng.gauss(0, spread), v.answer - v.below), v.answer + v.above), 1
        )
    return plant


def convex(
    rng, kind=None, states=("free", "inside", "active"), rows=("equal", "active", "inside"), most=30
):
    """Each active row has a variable of its own, so active gradients are mostly independent."""
    kind, plant = kind or rng.choice(list(KINDS)), Plant()
    curves, every = KINDS[kind], list(range(rng.randint(2, rng.choice((6, 12, most)))))
    plant.unique = bool(curves) and (not rows or rng.random() < 0.6)
    for j in every:
        v = plant.variables[j] = variable(rng, rng.choice(states))
        state = rng.choice([r for r in rows if curves or v.price or r != "inside"] or [None])
        if state and (state == "inside" or not v.price):
            row = Part(slopes_on(rng, every) | {j: signed(rng, 1, 3)}, unit=rng.choice((1, 1, -1)))
            if state != "equal" and kind == "nlp" and rng.random() < 0.6:
                row.terms = [curved(rng, curves, every) for _ in range(rng.randint(1, 2))]
            plant.add_row(placed(rng, row, state))
        if plant.unique or curves and state == "inside":
            plant.goal.terms.append(Term(size(rng), "square", {j: 1}, signed(rng, 0, 1)))
        if kind == "nlp" and 0 < v.below < INF and rng.random() < 0.4:
            plant.goal.terms.append(
                Term(size(rng), rng.choice(POSITIVE), {j: 1}, v.below + rng.choice((0, 0.1)))
            )
        if curves and rng.random() < 0.5:
            plant.goal.terms.append(curved(rng, curves, every))
    plant.goal.unit = rng.choice((1, 1, -1))
    return started(rng, plant)


def degenerate(rng):
    """Weakly active bounds and rows, spare active rows, and rows that are sums of others."""
    plant = convex(rng)
    for part in [*plant.variables.values(), *plant.rows.values()]:
        part.price *= rng.random() < 0.7
    equalities = [row for row in plant.rows.values() if row.below == row.above == 0]
    for _ in range(rng.randint(1, 4)):
        if equalities and rng.random() < 0.5:
            total = Counter()
            for row in rng.choices(equalities, k=2):
                total.update(row.linear)
            plant.add_row(placed(rng, Part(dict(total)), rng.choice(("equal", "equal", "active"))))
        else:
            plant.add_row(placed(rng, Part(slopes_on(rng, list(plant.variables))), "active"))
    return plant


def reducible(rng):
    """What a presolve looks for."""
    plant = convex(rng)
    for _ in range(rng.randint(1, 8)):
        j, a = rng.choice(list(plant.variables)), signed(rng)
        v, row = plant.variables[j], rng.choice([*plant.rows.values(), Part({j: 1})])
        what = rng.choice("bound pin chain fix twin forcing product output".split())
        if what == "bound" and min(v.below, v.above) < INF:  # as a row, in its place or as well
            plant.add_row(Part({j: 1}, [], v.below, v.above, v.price, unit=a))
            if rng.random() < 0.6 and not any(t.curve in POSITIVE for t in plant.goal.terms):
                v.below, v.above, v.price = INF, INF, 0
        elif what in ("pin", "product"):
            k = (
                j
                if what == "pin"
                else plant.add_variable(Part(answer=size(rng), below=rng.choice((INF, 0.2))))
            )
            plant.add_row(placed(rng, Part({k: a}), "equal"))
            row.terms += [Term(a, "line", {j: 1}, v.answer, times=k)] * (what == "product")
        elif what == "chain":
            for _ in range(rng.choice((1, 2, 5, 14))):
                last, j = j, plant.add_variable(variable(rng, rng.choice(("free", "inside"))))
                plant.add_row(
                    placed(rng, Part({j: 1, last: rng.choice((-1, -1, -0.9, 1))}), "equal")
                )
        elif what == "fix":
            v.off, v.below, v.above = (True, v.below, v.above) if a > 0 else (v.off, 0, 0)
        elif what == "twin" and not row.terms:
            plant.add_row(
                placed(rng, Part(dict(row.linear), unit=a), rng.choice(("active", "inside")))
            )
        elif what == "forcing" and (
            held := [k for k, u in plant.variables.items() if u.below == 0]
        ):
            plant.add_row(Part({k: size(rng) for k in held[:3]}, above=0, price=-size(rng)))
        elif what == "output":
            terms = [curved(rng, ["hypot", "tanh", "softplus"], list(plant.variables))]
            plant.add_row(Part({plant.add_variable(variable(rng, "free")): -1}, terms, 0, 0))
    return plant


def square(rng):
    """Each block is monotone and diagonally dominant, given the earlier ones: there is one root."""
    plant = Plant(goal=None, unique=True)
    for _ in range(rng.randint(1, 10)):
        earlier = list(plant.variables)
        block = [
            plant.add_variable(variable(rng, rng.choice(("free", "inside"))))
            for _ in range(rng.randint(1, 5))
        ]
        for j in block:
            own = Term(
                size(rng),
                rng.choice(("exp", "cube", "tanh", "softplus")),
                {j: 1},
                signed(rng, 0, 2),
            )
            row = Part(slopes_on(rng, block, 3, 0.5) | {j: size(rng, 1.6, 3)}, [own], 0, 0)
            if earlier:
                row.terms.append(curved(rng, ["line", "square", "hypot", "tanh"], earlier))
                row.terms[-1].times = rng.choice((None, None, rng.choice(earlier)))
            plant.add_row(row)
    return started(rng, plant)


def infeasible(rng):
    """One more row contradicts a weighted sum of a few active bounds and rows, by 0.001 to 1."""
    plant, total = rng.choice((convex, reducible))(rng), Counter()
    active = [m for m in moves(plant) if m[2].price]
    for _, _, part, gradient, _ in rng.sample(active, min(len(active), rng.randint(1, 4))):
        total.update({j: part.price * a for j, a in gradient.items()})
    total = {j: a for j, a in total.items() if abs(a) > 1e-9}
    if not total or any(t.times is not None for row in plant.rows.values() for t in row.terms):
        return infeasible(rng)
    plant.add_row(Part(total, above=-(10.0 ** rng.randint(-3, 0))))
    return replace(plant, ending="infeasible")


def unbounded(rng):
    """A few new variables can grow together without limit, and that pays."""
    plant = convex(rng)
    ray = [
        plant.add_variable(Part(below=rng.choice((1, 1, INF)), answer=1))
        for _ in range(rng.randint(1, 4))
    ]
    for first, second in zip(ray, ray[1:], strict=False):
        row = plant.add_row(
            placed(rng, Part(slopes_on(rng, list(range(ray[0])))), rng.choice(("equal", "active")))
        )
        row.linear |= {first: (a := signed(rng)), second: -a}
    for row in plant.rows.values():
        if INF in (row.below, row.above) and not row.price and rng.random() < 0.5:
            row.linear[rng.choice(ray)] = size(rng) * (1 if row.above == INF else -1)
    plant.goal.linear[ray[0]] = -(10.0 ** rng.randint(-2, 0))
    return replace(plant, ending="unbounded")


def mixed(rng):
    return rng.choice((convex, convex, degenerate, reducible))(rng)


def used_up(rng):
    """A budget that two fixed amounts use up, in decimals: rounding leaves either sign."""
    plant, a, b = convex(rng), round(rng.uniform(1, 100), 2), round(rng.uniform(1, 100), 2)
    spare = plant.add_variable(Part(below=0))
    plant.add_row(Part({spare: 1}, above=round(a + b, 2) - (a + b), price=-size(rng)))
    return plant


def in_units(rng, plant, is_wanted=True):
    """A few kinds of quantity, each with its unit. A row mostly has one of its variables'."""
    if not is_wanted:
        return plant
    units = [1.0, *(10.0 ** rng.randint(-6, 6) for _ in range(rng.randint(1, 3)))]
    for v in plant.variables.values():
        v.unit = rng.choice(units)
    for row in plant.rows.values():
        row.unit *= rng.choice([*(plant.variables[j].unit for j in row.linear), rng.choice(units)])
    if plant.goal:
        plant.goal.unit *= rng.choice(units)
    return plant


def changed(how, rng):
    """The model of `mixed` for the same seed, changed in a way that keeps its answer."""
    plant, large = mixed(rng), 10.0 ** rng.randint(6, 10)
    if how == "permuted":
        plant.variables, plant.rows = (
            dict(rng.sample(list(d.items()), len(d))) for d in (plant.variables, plant.rows)
        )
    elif how == "constant":
        plant.goal.shift = rng.choice((-1, 1)) * large / 1e3
    elif how == "slack_row":
        plant.add_row(Part(slopes_on(rng, list(plant.variables), 8), above=large))
    for v in plant.variables.values():
        if how == "shifted" and rng.random() < 0.4:
            v.shift, v.start = min(large / 1e3, 1e6), v.start or 0.0
        elif how == "loose_bounds":
            v.below, v.above = min(v.below, large + v.answer), min(v.above, large - v.answer)
    return plant


def midsize(rng):
    """A grid, a network with one dependent row, or a band with dense columns or rows."""
    shape, side = (
        rng.choice(("grid", "network", "arrow", "dense rows")),
        int(45 * 3.1 ** rng.random() ** 2),
    )
    plant, n, curves = Plant(), side * side, rng.choice(list(KINDS.values())[1:] + [["square"], []])
    for j in range(n):
        plant.variables[j] = variable(rng, rng.choice(("inside", "inside", "active")))
        plant.goal.terms += [
            Term(size(rng), curve, {j: 1}, signed(rng, 0, 1)) for curve in curves[:1]
        ]
        plant.goal.terms += (
            [curved(rng, curves, [j, (j + 1) % n, (j + side) % n])] if curves[1:] else []
        )
    for j in range(0, n - n % 2, 2):
        near = [
            (j + step) % (n - n % 2) for step in (0, 1, -2, 1 - 2 * (side // 2), 2 * (side // 2))
        ]
        values = {"network": (1, 1, -1, -1), "grid": (4, -1, -1, -1, -1)}.get(
            shape, (3, signed(rng), signed(rng))
        )
        linear = dict(zip(near, values, strict=False)) | {
            k: signed(rng) for k in range(3) if shape == "arrow" and j > 4
        }
        state = (
            "equal" if shape == "network" else rng.choice(("equal", "equal", "active", "inside"))
        )
        plant.add_row(placed(rng, Part(linear), state))
    for _ in range(rng.choice((1, 3, 12)) * (shape == "dense rows")):
        plant.add_row(
            placed(
                rng, Part({j: size(rng) / side for j in range(n)}), rng.choice(("equal", "active"))
            )
        )
    return shape, replace(started(rng, plant), unique=bool(curves))


def minimax(rng):
    plant = convex(rng, "nlp", ["free", "inside"], [])
    among, level = list(plant.variables), plant.add_variable(Part(answer=1))
    for state in ["active"] * rng.randint(1, len(among)) + ["inside"] * rng.randint(1, 20):
        row = Part(slopes_on(rng, among) | {level: -1}, [curved(rng, CONVEX, among)])
        plant.add_row(placed(rng, row, state))
    return plant
