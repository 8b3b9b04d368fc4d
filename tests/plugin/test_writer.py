"""lsopt's NL writer, beside Pyomo's and beside Pyomo's own evaluation."""

import math
import random

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.core.expr import numeric_expr, relational_expr
from pyomo.repn import ampl
from pytest import approx

from lsopt.compiling.compiled import CompiledModel
from lsopt.compiling.writer import nodes, walk
from lsopt.errors import ModelError
from lsopt.plugin.solver import default_config
from tests.support import dense_hessian, hs71, model, problem_of, solve, solved

UNARY = "sin cos tanh atan asinh floor ceil".split()
WITHIN_ONE = "exp tan sinh cosh asin acos atanh".split()


class Draw:
    """A model with every kind of component and node, defined at its start."""

    def __init__(self, seed, has_data=True, has_extremes=False, has_calls=True):
        self.rng, self.m = rng, m = random.Random(seed), pyo.ConcreteModel()
        self.has_data, self.has_extremes, self.has_calls = has_data, has_extremes, has_calls
        m.part = pyo.Block([1, 2])
        m.x = pyo.Var([3, 1, 2, 0], initialize=lambda *_: rng.uniform(0.5, 2))
        m.part[2].y = pyo.Var(initialize=0.8, domain=pyo.NonNegativeReals, bounds=(-1, 9))
        m.count = pyo.Var(initialize=1, domain=rng.choice([pyo.Integers, pyo.Binary, pyo.Reals]))
        m.named, m.rows = pyo.Expression(pyo.Any), pyo.ConstraintList()
        m.seen = pyo.Reference(m.rows)
        m.f = pyo.ExternalFunction(fgh=self.bowl)
        self.leaves = [*m.x.values(), m.part[2].y, m.count, 0, 1, -2.5, np.float64(3)]
        self.data = [1.5]
        if has_data:
            m.p = pyo.Param([0, 1], mutable=True, initialize=lambda *_: rng.uniform(1, 2))
            m.held = pyo.Var(initialize=0.6)
            m.held.fix()
            m.x[1].setub(3 * m.p[0])
            self.data = [m.p[0], 2 * m.p[1] + 1, pyo.exp(m.p[0]) * pyo.units.m]
            self.leaves += [*self.data, m.held]
        m.goal = pyo.Objective(expr=self.expression(3) + m.x[0], sense=rng.choice([1, -1]))
        for _ in range(5):
            m.rows.add(self.relation())
        m.part[1].own = pyo.Constraint(expr=self.relation())
        m.rows[2].deactivate()

    @staticmethod
    def bowl(arguments, *_):
        a, b = arguments
        return a * a + a * b, [2 * a + b, a], [2, 1, 0]

    def relation(self):
        rng, datum = self.rng, self.rng.choice(self.data)
        body = self.expression(rng.randrange(4)) + rng.choice(self.leaves[:4])
        other = self.expression(2)
        return rng.choice(
            [body <= 4, body >= 1, body == datum, (-1, body, datum), body <= other, other == body]
            + [body <= math.inf]
        )

    def name(self, body):
        self.m.named[len(self.m.named)] = body
        self.leaves += [self.m.named[len(self.m.named) - 1]] * 2
        return self.leaves[-1]

    def expression(self, depth):
        rng, x = self.rng, self.rng.choice(self.leaves[:4])
        if not depth:
            return rng.choice(self.leaves)
        a, b = self.expression(depth - 1), self.expression(rng.randrange(depth))
        extremes = [
            lambda: numeric_expr.MaxExpression((a, b + 0.1, x)),
            lambda: numeric_expr.MinExpression((a, x + 0.1)),
            lambda: pyo.Expr_if(False, a, b),
            lambda: pyo.Expr_if(relational_expr.NotEqualExpression((x, 7)), a, b),
        ]
        return rng.choice(
            [
                lambda: a + b,
                lambda: a - 3 * b + 0.5,
                lambda: a * b,
                lambda: -a / 4 + b / (1 + a**2),
                lambda: x - x + a if self.has_data else a,  # Pyomo cancels it at any depth
                lambda: pyo.quicksum([a, b, a**1, x**0]),
                lambda: getattr(pyo, rng.choice(UNARY))(a + 0.123) * abs(b + 0.01),
                lambda: getattr(pyo, rng.choice(WITHIN_ONE))(pyo.sin(a) / 2),
                lambda: rng.choice([pyo.log, pyo.log10, pyo.sqrt, pyo.acosh])(2 + a**2),
                lambda: x ** pyo.cos(b) + 2 ** pyo.sin(a),
                lambda: self.name(a),
                lambda: self.name(a * b + sum(self.leaves[:6]) * 2) - 2 * self.name(a + b) * b,
                lambda: self.name(2) * a + self.name(0) * b,
                lambda: pyo.Expr_if(x >= 1.1, a, b),
                lambda: pyo.Expr_if(pyo.inequality(0.9, x, 1.6, strict=True), a, b),
                lambda: pyo.Expr_if(self.name(2) == 2, a, b),
                lambda: self.m.f(x, a) if self.has_calls else a,
                *(extremes if self.has_extremes else ()),
            ]
        )()


def compiled(m, writer="lsopt"):
    return CompiledModel(m, default_config().writer_config, writer)


def numbers_of(problem, variables, constraints):
    """By name, at the start. A constant may be in a body or in its bounds."""
    f, x = problem.functions, problem.x0
    y = [1 + len(name) + ord(name[-2]) / 10 for name in constraints]
    jacobian = f.jacobian_pattern.matrix(f.jacobian(x)).toarray()
    hessian, values = dense_hessian(f, x, y), f.constraints(x)
    found = {"f": f.objective(x) * problem.sense}
    for j, name in enumerate(variables):
        found |= {(name, "g"): f.gradient(x)[j]}
        found |= {(name, other): hessian[j, k] for k, other in enumerate(variables)}
        found |= {(name, other): jacobian[i, j] for i, other in enumerate(constraints)}
        found |= {(name, "x"): x[j], (name, "l"): problem.xl[j], (name, "u"): problem.xu[j]}
        found |= {(name, "integer"): float(j in problem.integers)}
    for i, name in enumerate(constraints):
        found |= {(name, "l"): problem.cl[i] - values[i], (name, "u"): problem.cu[i] - values[i]}
    return found


def names(parts):
    return [part.name for part in parts]


def described(m, written, is_new=True):
    problem = written.problem(m, is_new)
    return numbers_of(problem, names(written.variables), names(written.constraints))


def close(numbers):
    return approx(numbers, rel=1e-10, abs=1e-9)


@pytest.mark.parametrize("seed", range(150))
def test_both_writers_give_the_same_model(seed):
    m = Draw(seed).m
    ours = compiled(m)
    m.p[0], m.p[1], m.held.value = 1.3, 0.4, -0.7
    assert ours.is_current(m) and not ours.note
    assert described(m, ours, is_new=False) == close(described(m, compiled(m, "pyomo")))


@pytest.mark.parametrize("seed", range(60))
def test_pyomos_own_values_agree(seed):
    m = Draw(seed, has_extremes=True).m
    found = described(m, written := compiled(m))
    assert found["f"] * m.goal.sense == close(m.goal())
    for row in written.constraints:
        slacks = -row.lslack(), row.uslack()
        assert (found[row.name, "l"], found[row.name, "u"]) == close(slacks)


def test_without_data_the_order_is_pyomos():
    for m in hs71(), *(Draw(seed, has_data=False).m for seed in range(30)):
        ours, theirs = compiled(m), compiled(m, "pyomo")
        assert names(ours.constraints) == names(theirs.constraints)
        assert names(ours.variables) == names(theirs.variables)


@pytest.mark.parametrize("seed", range(30))
def test_a_kept_file_holds_the_model(seed, tmp_path):
    m = Draw(seed, has_extremes=True, has_calls=False).m
    wanted = described(m, compiled(m))
    pyo.SolverFactory("cnsqp").solve(
        m,
        working_dir=tmp_path,
        symbolic_solver_labels=True,
        load_solutions=False,
        options={"max_iter": 0, "relax_integers": True, "presolve": False},
    )
    text, rows, columns = (
        (tmp_path / f"unknown.{end}").read_text() for end in ("nl", "row", "col")
    )
    assert numbers_of(problem_of(text), columns.split(), rows.split()[:-1]) == close(wanted)


def test_public_accessors_serve_where_the_slots_have_changed(monkeypatch):
    m = Draw(1).m
    wanted = described(m, compiled(m))
    assert nodes.slots_work()
    monkeypatch.setattr(nodes, "slots_work", lambda: False)
    monkeypatch.setattr("lsopt.compiling.writer.sides.slots_work", lambda: False)
    monkeypatch.setattr(walk, "_KINDS", ({}, {}))
    assert described(m, compiled(m)) == close(wanted)
    assert walk._KINDS[False][numeric_expr.ProductExpression] == nodes.PUBLIC


def test_the_check_of_the_slots_can_fail(monkeypatch):
    swapped = property(lambda node: (node._r_arg, node._l_arg))
    monkeypatch.setattr(numeric_expr.DivisionExpression, "args", swapped)
    assert not nodes.slots_work.__wrapped__()


def test_pyomos_writer_takes_over_for_a_node_that_ours_does_not_know(monkeypatch):
    class Doubled(numeric_expr.NumericExpression):
        __slots__ = ("args",)

        def __init__(self, operand):
            self.args = (operand,)

        def nargs(self):
            return 1

    def handle(visitor, node, operand):
        return ampl.handle_product_node(visitor, node, (ampl._CONSTANT, 2), operand)

    monkeypatch.setitem(ampl._operator_handles, Doubled, handle)
    m = model(lambda x: (Doubled(x) - 6) ** 2, x=0)
    assert "lsopt's does not know Doubled" in solved(m).notes[0] and m.x.value == approx(3)


@pytest.mark.parametrize(("condition", "best"), [(False, 5), (True, 1), (np.False_, 5)])
def test_a_condition_that_is_a_plain_truth_value(condition, best):
    m = model(lambda x: pyo.Expr_if(condition, (x - 1) ** 2, (x - 5) ** 2), x=0)
    solved(m)
    assert m.x.value == approx(best)


@pytest.mark.parametrize("is_used_twice", [False, True])
def test_a_long_chain_of_named_expressions(is_used_twice):
    m, n = pyo.ConcreteModel(), 1500
    m.x, m.total = pyo.Var(range(n), initialize=0), pyo.Expression(range(n))
    for k in range(n):
        m.total[k] = m.x[k] + (m.total[k - 1] if k else 0)
    m.limit = pyo.Constraint(
        range(n) if is_used_twice else [n - 1], rule=lambda m, k: m.total[k] <= n / 2
    )
    m.goal = pyo.Objective(expr=sum((x - 1) ** 2 for x in m.x.values()))
    problem = compiled(m).problem(m, True)
    assert problem.functions.linear_constraints.all()
    assert problem.functions.constraints(np.ones(n)).max() == n


def test_an_expression_of_params_may_have_any_depth():
    m = model(None, x=0)
    m.p = datum = pyo.Param(mutable=True, initialize=0.3)
    for _ in range(3000):
        datum = pyo.sqrt(2 + datum)
    m.goal = pyo.Objective(expr=(m.x - datum) ** 2)
    solved(m)
    assert m.x.value == approx(2)


def test_a_kernel_model_with_its_own_kinds_of_part():
    m = pmo.block()
    m.x, m.y, m.p = pmo.variable(value=1), pmo.variable(lb=0), pmo.parameter(2)
    m.twice, m.cap = pmo.data_expression(2 * m.p), pmo.functional_value(lambda: 3.0)
    m.miss = pmo.expression(m.x - m.twice)
    m.limit = pmo.linear_constraint([m.x, m.y], [1, m.p], ub=m.cap)
    m.goal = pmo.objective(m.miss**2 + pmo.noclone(m.y) ** 2)
    assert "Pyomo's NL writer" not in " ".join(solved(m).notes)
    assert (m.x.value, m.y.value) == approx((3, 0), abs=1e-6)


@pytest.mark.parametrize(
    ("body", "text"),
    [
        (lambda m: m.e + 1, "e is defined in terms of itself"),
        (lambda m: None, "e holds a value that is not a finite number"),
        (lambda m: math.nan * m.x, "e holds a value that is not a finite number"),
    ],
)
def test_a_broken_named_expression_is_named(body, text):
    m = model(None, x=1)
    m.e = pyo.Expression(expr=m.x)
    m.goal = pyo.Objective(expr=m.e**2 + m.x)
    m.e.set_value(body(m))
    with pytest.raises(ModelError, match=text):
        solve(m)


def test_the_distance_of_a_point_from_itself_is_a_constant():
    m = model(lambda x, y: pyo.sqrt((x - x) ** 2 + (y - y) ** 2) + (x - 1) ** 2, x=0, y=0)
    assert solved(m).objective == approx(0, abs=1e-9) and m.x.value == approx(1)


def test_a_named_limit_may_be_infinite():
    m = model(lambda x: (x - 3) ** 2, x=0)
    m.cap = pyo.Expression(expr=math.inf)
    m.limit = pyo.Constraint(expr=m.x <= m.cap)
    solved(m)
    assert m.x.value == approx(3)


def test_a_file_that_cannot_be_kept_does_not_cost_the_solution(tmp_path):
    m = model(None, x=0)
    m.q = pyo.Param(mutable=True, initialize=0)
    m.goal = pyo.Objective(expr=(m.x - 1) ** 2 + pyo.Expr_if(m.x >= 100, (1 / m.q) * m.x, 2))
    pyo.SolverFactory("cnsqp").solve(m, working_dir=tmp_path)
    assert m.x.value == approx(1) and "No .nl file" in (tmp_path / "unknown.log").read_text()
