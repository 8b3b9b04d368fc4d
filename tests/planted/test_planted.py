"""A few seeds of each family. `make soak` runs thousands."""

import pytest

from tests.planted.checks import solve
from tests.planted.families import FAMILIES, faults
from tests.planted.plants import Model, Part, Plant


@pytest.mark.parametrize("name", FAMILIES)
def test_every_claim_is_true(name):
    found = [fault for seed in range(8) for fault in faults(name, seed)]
    may_fail = "wrong_sizes" in name
    assert found and not [f for f in found if f and not (may_fail and f.startswith("unsolved"))]
    assert sum(map(bool, found)) <= 1, found


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        (lambda m: m.x[0].setlb(2), "false optimum"),
        (lambda m: m.x[0].setub(0), "false infeasible"),
        (lambda m: m.f.set_value(2 * m.x[0]), "duals"),
    ],
)
def test_the_checks_can_fail(change, kind):
    model = Model(Plant({0: Part(below=0, answer=1, price=1)}))
    assert not solve(model)
    change(model.m)
    assert solve(model).startswith(kind)
