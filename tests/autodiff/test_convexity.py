"""The proof of convexity: true wherever it is given, and given for the usual forms."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import cosh, exp, log, log10, sin, sqrt

from lsopt.blocks.across import across
from lsopt.blocks.channels import MpiChannel
from lsopt.blocks.team import Team
from lsopt.core.problem import Lift
from lsopt.runtime import ranks
from lsopt.structure.cone_search import cones_in
from lsopt.structure.convexity import is_convex
from lsopt.transform.lifted import lifted_for
from tests.blocks.threads import on_ranks
from tests.support import model, nl_text, objective_file, problem_of

UNARY = {15: np.abs, 16: np.negative, 39: np.sqrt, 41: np.sin, 42: np.log10, 43: np.log}
UNARY |= {44: np.exp, 45: np.cosh, 77: np.square}
BINARY = {0: np.add, 1: np.subtract, 2: np.multiply, 3: np.divide}
NUMBERS = -3.0, -2.0, -1.0, -0.5, 0.3, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0
BOXES = (-3, 3), (0, 3), (0.5, 2), (-3, 0), (-2, -0.5), (1.5, 1.5), (0, np.inf), (-np.inf, np.inf)


def random_expression(rng, depth):
    """Its .nl text, and its values by NumPy."""
    kind = rng.integers(9) if depth else -1
    if kind == -1 and rng.random() < 0.25:
        number = rng.choice(NUMBERS)
        return f"n{number}", lambda x: np.full(x.shape[1], number)
    if kind == -1:
        j = rng.integers(3)
        return f"v{j}", lambda x: x[j]
    (a, f), (b, g) = (random_expression(rng, d) for d in (depth - 1, rng.integers(depth)))
    number = rng.choice(NUMBERS)
    if kind <= 1:
        code = rng.choice(list(UNARY))
        return f"o{code};{a}", lambda x: UNARY[code](f(x))
    if kind <= 4:
        code = rng.choice(list(BINARY))
        return f"o{code};{a};{b}", lambda x: BINARY[code](f(x), g(x))
    if kind <= 6:
        return f"o5;{a};n{number}", lambda x: f(x) ** number
    rare = [
        (f"o11;2;{a};{b}", lambda x: np.minimum(f(x), g(x))),
        (f"o12;2;{a};{b}", lambda x: np.maximum(f(x), g(x))),
        (f"o5;n{abs(number) / 7};{a}", lambda x: (abs(number) / 7) ** f(x)),
        (f"o2;o2;n{number};{a};{a}", lambda x: number * f(x) * f(x)),
        (f"o2;{a};o43;o2;n{number};{a}", lambda x: f(x) * np.log(number * f(x))),
        (f"o39;o2;{a};{b}", lambda x: np.sqrt(f(x) * g(x))),
        (f"o39;o0;o77;{a};o77;{b}", lambda x: np.sqrt(f(x) ** 2 + g(x) ** 2)),
        (f"o3;o2;n{number};o77;{a};{b}", lambda x: number * f(x) ** 2 / g(x)),
        (f"o3;{a};o0;o2;n{number};{a};n2", lambda x: f(x) / (number * f(x) + 2)),
        (f"o43;o0;o44;{a};o44;{b}", lambda x: np.logaddexp(f(x), g(x))),
    ]
    return rare[rng.integers(len(rare))]


def is_proven(problem, with_objective=True):
    return is_convex(problem, np.ones(problem.m, np.bool_), with_objective)


@pytest.mark.parametrize("seed", range(4))
def test_what_is_called_convex_meets_jensens_inequality_on_a_convex_domain(seed):
    rng, proven = np.random.default_rng(seed), 0
    for _ in range(250):
        text, values = random_expression(rng, rng.integers(1, 5))
        lower, upper = np.array(BOXES)[rng.integers(len(BOXES), size=3)].T.copy()
        problem = replace(problem_of(objective_file(3, text)), xl=lower, xu=upper)
        box = np.maximum(lower, -4)[:, None], np.minimum(upper, 4)[:, None]
        a, b = rng.uniform(*box, (2, 3, 300))
        for sense in 1, -1:
            if not is_proven(replace(problem, maximize=sense < 0)):
                continue
            proven += 1
            with np.errstate(all="ignore"):
                ends, middle = sense * np.array([values(a), values(b)]), sense * values((a + b) / 2)
                holds = middle <= ends.mean(0) + 1e-9 * (1 + np.abs(ends).sum(0))
            assert holds[np.isfinite(ends).all(0)].all(), (text, lower, upper, sense)
    assert proven > 100


VARIABLES = {"x": 0, "y": 0, "p": (1, 0, None), "q": (1, 0, 5), "n": (-1, None, 0)}
CONVEX = [
    lambda x, y, p, q, n: (x - 2 * y + 1) ** 2 + 3 * x * x + (y - 1) * (y - 1) + x**4,
    lambda x, y, p, q, n: x**2 - x * y + y**2 + exp(x - y),
    lambda x, y, p, q, n: x**2 - 2 * x * y + y**2,
    lambda x, y, p, q, n: x * (2 * x + y - p) + y * (y + p) + 2 * p * (p - 1),
    lambda x, y, p, q, n: (x + y) ** 2 - 2 * x * y,
    lambda x, y, p, q, n: sqrt(x**2 + 2 * (y - 1) ** 2 + 1) + (x**2 + y * y) ** 1.5,
    lambda x, y, p, q, n: log(exp(x) + 2 * exp(y**2) + 1),
    lambda x, y, p, q, n: p * log(p) + 2 * q * log(q / 3) - log(x) - log10(1 - y**2),
    lambda x, y, p, q, n: (x**2 + y**2) / (p + q) + 1 / p - 2 / n + q**-0.5,
    lambda x, y, p, q, n: p**3 - n**3 + q**1.5 - sqrt(p * q) - p**0.3,
    lambda x, y, p, q, n: abs(x - y) ** 3 + cosh(x) + 2**x + 0.5**y + exp(x**2) ** 2,
    lambda x, y, p, q, n: -3 * p / (2 * p + 1),
]
NOT_CONVEX = [
    lambda x, y, p, q, n: x**2 - 2.000001 * x * y + y**2,
    lambda x, y, p, q, n: x**2 + y**2 + p**2 - 1.1 * (x * y + y * p + p * x),
    lambda x, y, p, q, n: 1e12 * x**2 - 1e-12 * y**2,
    lambda x, y, p, q, n: (x - 1) * (y - 1),
    lambda x, y, p, q, n: p * q,
    lambda x, y, p, q, n: x**3,
    lambda x, y, p, q, n: 1 / x,
    lambda x, y, p, q, n: (x**2 - 1) ** 2,
    lambda x, y, p, q, n: sqrt(x**2 - 1),
    lambda x, y, p, q, n: x**2 / y,
    lambda x, y, p, q, n: p / (p + 1),
    lambda x, y, p, q, n: -p / (q + 1),
    lambda x, y, p, q, n: x**2 + sin(y),
]


@pytest.mark.parametrize("f", CONVEX + NOT_CONVEX)
def test_usual_forms(f):
    def proven(objective, *rows, **more):
        return is_proven(problem_of(nl_text(model(objective, *rows, **more, **VARIABLES))[0]))

    assert proven(f) == (f in CONVEX)
    assert proven(lambda *v: -f(*v), sense=pyo.maximize) == (f in CONVEX)
    assert proven(None, lambda *v: f(*v) <= 9, lambda *v: -2 * f(*v) >= -9) == (f in CONVEX)
    if f in CONVEX:
        assert not proven(f, sense=pyo.maximize)
        assert not proven(None, lambda *v: f(*v) >= 9)
        assert not proven(None, lambda *v: f(*v) == 9)


def test_only_the_chosen_parts_count_and_each_quadratic_form_stands_alone():
    m = model(
        lambda x, y: sin(x),
        lambda x, y: 9 * x**2 + x * y + 9 * y**2 <= 1,
        lambda x, y: x * y <= 1,
        x=0,
        y=0,
    )
    problem = problem_of(nl_text(m)[0])
    assert is_convex(problem, np.array([True, False]), False)
    assert not is_convex(problem, np.array([True, False]), True)
    assert not is_convex(problem, np.array([True, True]), False)


def test_the_proof_follows_the_bounds():
    problem = problem_of(objective_file(2, "o2;v0;o77;v1"))
    for x, wanted in ((2, 2), True), ((-2, -2), False), ((1, 2), False), ((0, 0), True):
        lower, upper = np.array([x, (-1, 1)], float).T.copy()
        assert is_proven(replace(problem, xl=lower, xu=upper)) == wanted


@pytest.mark.parametrize(("other", "wanted"), [("o44;v0", True), ("o41;v0", False)])
def test_all_ranks_agree(other, wanted):
    def proven(communicator):
        own = problem_of(objective_file(1, other if communicator.rank else "o77;v0"))
        with ranks.within(Team(MpiChannel(communicator))):
            return is_proven(across(own, 1))

    assert on_ranks(2, proven) == [wanted, wanted]


def test_sums_that_are_shared_at_every_level_are_not_written_out():
    levels = "".join(f"V{k + 1} 0 0;o0;v{k};v{k};" for k in range(2, 80))
    text = objective_file(2, "v80", f"V2 0 0;o2;v0;v1;{levels}", 79)
    assert not is_proven(problem_of(text))


@pytest.mark.parametrize(("coupling", "wanted"), [(2.0, True), (2.001, False)])
def test_a_long_chain_at_the_edge_of_convexity(coupling, wanted):
    m, n = pyo.ConcreteModel(), 3000
    m.x = pyo.Var(range(n))
    terms = (2 * m.x[k] ** 2 - coupling * m.x[k] * m.x[k - 1 if k else n - 1] for k in range(n))
    m.goal = pyo.Objective(expr=sum(terms))
    assert is_proven(problem_of(nl_text(m)[0])) == wanted


def test_a_model_stays_convex_when_it_is_restated():
    m = pyo.ConcreteModel()
    m.x, m.t = pyo.Var(range(500)), pyo.Var(bounds=(0, None))
    norm = sqrt(sum((v - 1) ** 2 for v in m.x.values()))
    m.goal = pyo.Objective(expr=norm + abs(m.x[0]) + sum(m.x.values()) ** 2)
    m.cone = pyo.Constraint(expr=m.x[1] ** 2 + m.x[2] ** 2 <= m.t**2)
    problem = problem_of(nl_text(m)[0])
    assert not is_proven(problem)
    assert is_proven(cones_in(lifted_for(problem, Lift.NORMS).problem).problem)
