"""The laws that every transformation keeps, alone and in a chain."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.mpec import Complementarity, complements
from pytest import approx

from lsopt.complementarity.on_branch import SignsOnly
from lsopt.complementarity.penalised import AsEqualities, Penalised
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Usage
from lsopt.core.scales import Scales
from lsopt.transform.chain import Chain
from lsopt.transform.fixed import WithoutFixed
from lsopt.transform.lifted import lifted_for
from lsopt.transform.presolve.reductions import Reduction
from lsopt.transform.scaled import Scaled
from tests.support import model, nl_text, problem_of


def random_sizes(problem, rng):
    return Scales(*(10 ** rng.uniform(-3, 3, size) for size in (None, problem.n, problem.m)))


def links(rng):
    """Each of them changes this model."""
    m = model(
        lambda a, b, c, d: abs(a - b) + (c - 1) ** 2 + a * d,
        lambda a, b, c, d: d == 2,
        lambda a, b, c, d: a + b <= 4,
        lambda a, b, c, d: 2 * a + 2 * b <= 6,
        lambda a, b, c, d: a * b * c >= -d,
        a=1,
        b=2,
        c=(1, 0, None),
        d=2,
    )
    m.pair = Complementarity(expr=complements(m.c >= 0, m.a + m.c**2 >= 0))
    pyo.TransformationFactory("mpec.nl").apply_to(m)
    found = [signs := SignsOnly(problem_of(nl_text(m)[0]))]
    for make in (
        lambda problem: AsEqualities(problem, signs.pairs),
        lambda problem: lifted_for(problem),
        lambda problem: Penalised(problem, signs.pairs, 1.0),
        lambda problem: Reduction(problem, enabled=True),
        lambda problem: WithoutFixed(problem, Usage()),
        lambda problem: Scaled(problem, random_sizes(problem, rng)),
    ):
        found.append(make(found[-1].problem))
    return found


def random_iterate(problem, rng):
    x = np.clip(rng.uniform(0.5, 2, problem.n), problem.xl, problem.xu)
    is_bounded = np.isfinite(problem.cl) | np.isfinite(problem.cu)
    return Iterate(x, rng.normal(size=problem.m) * is_bounded)


def lagrangian_gradient(problem, at):
    functions = problem.functions
    pull = functions.jacobian_pattern.transposed_dot(functions.jacobian(at.x), at.y)
    return problem.sense * functions.gradient(at.x) + pull


@pytest.mark.parametrize(("first", "last"), [*((k, k + 1) for k in range(7)), (0, 4), (0, 7)])
@given(seed=st.integers(0, 1000))
@settings(max_examples=5)
def test_the_way_there_and_back_changes_nothing(first, last, seed):
    rng = np.random.default_rng(seed)
    with np.errstate(all="ignore"):
        chosen = links(rng)[first:last]
    chain = Chain(chosen[0].source, *chosen)
    at = chain.back(random_iterate(chain.problem, rng))
    assert chain.back_point(chain.forward_point(at.x)) == approx(at.x)
    there = chain.forward(at)
    assert (len(there.x), len(there.y)) == (chain.problem.n, chain.problem.m)
    slopes = chain.back_gradient(rng.normal(size=chain.problem.n))
    assert chain.back_gradient(chain.forward_gradient(slopes)) == approx(slopes)
    sizes = chain.back_scales(random_sizes(chain.problem, rng))
    assert np.hstack(chain.back_scales(chain.forward_scales(sizes))) == approx(np.hstack(sizes))
    assert chain.back_objective(chain.forward_objective(3.0)) == 3.0


@given(seed=st.integers(0, 1000))
@settings(max_examples=10)
def test_a_method_sees_the_same_lagrangian_as_the_model(seed):
    rng = np.random.default_rng(seed)
    with np.errstate(all="ignore"):
        chosen = links(rng)[4:]
    chain = Chain(chosen[0].source, *chosen)
    there = random_iterate(chain.problem, rng)
    here = chain.back(there)
    wanted = lagrangian_gradient(chain.problem, there)
    assert chain.forward_gradient(lagrangian_gradient(chain.source, here)) == approx(wanted)
    objective = chain.source.functions.objective(here.x)
    assert chain.forward_objective(objective) == approx(chain.problem.functions.objective(there.x))
