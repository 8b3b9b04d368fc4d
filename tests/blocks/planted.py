"""A planted model taken twice, with some variables shared: each copy must have the known answer."""

import copy
import random
from functools import partial

from tests.blocks.cases import in_blocks
from tests.blocks.threads import on_ranks
from tests.planted import draws
from tests.planted.checks import wrong_point
from tests.planted.plants import Model

DRAWS = {
    **{kind: partial(draws.convex, kind=kind) for kind in draws.KINDS},
    **{
        name: getattr(draws, name)
        for name in "mixed square degenerate reducible infeasible unbounded".split()
    },
}


def fault(kind, seed, ranks, weights=(1, 1)):
    rng = random.Random(seed)
    plant = draws.in_units(rng, DRAWS[kind](rng), seed % 2)
    shared = [f"x[{j}]" for j in plant.variables if rng.random() < 0.4]

    def solve(workers):
        return in_blocks(
            lambda _: Model(copy.deepcopy(plant)).m, range(2), shared, **keywords(workers)
        )

    def keywords(workers):
        return {"weights": weights, "workers": workers}

    result = on_ranks(ranks, solve)[0] if ranks > 1 else solve(None)
    status = result.report.status
    ending = "optimal" if status.success else status.name
    if ending != plant.ending:
        is_claim = ending in ("optimal", "infeasible", "unbounded")
        return f"{'false' if is_claim else 'unsolved'} {ending}: {result.report.message}"
    for values in result.values.values() if ending == "optimal" else ():
        x = {j: values[f"x[{j}]"] for j in plant.variables}
        x = {
            j: v.answer if x[j] is None else x[j] / v.unit - v.shift
            for j, v in plant.variables.items()
        }
        if found := wrong_point(plant.rest or plant, x):
            return found
    return ""
