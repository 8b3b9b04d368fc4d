import math

import numpy as np
import pyomo.environ as pyo
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.core.expr import differentiate

from tests.support import dense_hessian, nl_text, objective_file, problem_of

X = sympy.symbols("x:3", real=True)
HALF = sympy.Rational(1, 2)


def positive(text, e):
    return f"o0;n0.5;o77;{text}", HALF + e**2


def small(text, e):
    return f"o2;n0.5;o41;{text}", HALF * sympy.sin(e)


def above_one(text, e):
    return f"o0;n2;o46;{text}", 2 + sympy.cos(e)


def whole(text, e):
    return text, e


UNARY = {
    16: (lambda e: -e, whole), 37: (sympy.tanh, whole), 38: (sympy.tan, small),
    39: (sympy.sqrt, positive), 40: (sympy.sinh, small), 41: (sympy.sin, whole),
    42: (lambda e: sympy.log(e, 10), positive), 43: (sympy.log, positive), 44: (sympy.exp, small),
    45: (sympy.cosh, small), 46: (sympy.cos, whole), 47: (sympy.atanh, small),
    49: (sympy.atan, whole), 50: (sympy.asinh, whole), 51: (sympy.asin, small),
    52: (sympy.acosh, lambda t, e: (f"o0;n1;{positive(t, e)[0]}", 1 + positive(t, e)[1])),
    53: (sympy.acos, small),
}  # fmt: skip
BINARY = {
    0: (lambda a, b: a + b, whole, whole), 1: (lambda a, b: a - b, whole, whole),
    2: (lambda a, b: a * b, whole, whole), 3: (lambda a, b: a / b, whole, positive),
    5: (lambda a, b: a**b, above_one, small), 48: (sympy.atan2, whole, positive),
}  # fmt: skip


def unary(code, operand):
    function, guard = UNARY[code]
    text, e = guard(*operand)
    return f"o{code};{text}", function(e)


def binary(code, left, right):
    function, *guards = BINARY[code]
    (a_text, a), (b_text, b) = guards[0](*left), guards[1](*right)
    return f"o{code};{a_text};{b_text}", function(a, b)


def power(exponent, base):
    text, e = positive(*base)
    return f"o5;{text};n{exponent}", e ** sympy.Rational(str(exponent))


VARIABLES = [(f"v{j}", x) for j, x in enumerate(X)]
expressions = st.recursive(
    st.sampled_from([*VARIABLES, *VARIABLES, ("n1.5", 3 * HALF), ("n-2", sympy.Integer(-2))]),
    lambda inner: st.one_of(
        st.builds(unary, st.sampled_from(sorted(UNARY)), inner),
        st.builds(binary, st.sampled_from(sorted(BINARY)), inner, inner),
        st.builds(power, st.sampled_from([0, 1, 2, 3, -1, -2, 0.5, -1.5, 1.3, 9]), inner),
        st.lists(inner, min_size=3, max_size=4).map(
            lambda terms: (
                f"o54;{len(terms)};" + ";".join(t for t, _ in terms),
                sum(e for _, e in terms),
            )
        ),
    ),
    max_leaves=5,
)


def check_against_sympy(text, expression, x):
    functions = problem_of(objective_file(3, text)).functions
    gradient = [expression.diff(v) for v in X]
    truth = sympy.lambdify(
        X, [expression, gradient, [[g.diff(v) for v in X] for g in gradient]], "math", cse=True
    )(*x)
    ours = functions.objective(x), functions.gradient(x), dense_hessian(functions, x)
    for got, expected in zip(ours, truth, strict=True):
        np.testing.assert_allclose(
            got, expected, rtol=1e-9, atol=1e-9 * max(1, np.abs(expected).max())
        )


@settings(max_examples=80)
@given(expressions, st.integers(0, 100))
def test_random_expressions_match_sympy(expression, seed):
    check_against_sympy(*expression, np.random.default_rng(seed).uniform(-1, 1, 3))


@pytest.mark.parametrize("code", [*UNARY, *BINARY])
def test_every_smooth_operator_matches_sympy(code):
    product = binary(2, *VARIABLES[:2])
    built = (
        unary(code, product) if code in UNARY else binary(code, product, binary(1, *VARIABLES[1:]))
    )
    check_against_sympy(*built, np.array([0.7, -0.4, 0.9]))


@pytest.mark.parametrize(
    ("body", "value", "gradient"),
    [
        ("o15;o1;v0;v1", 1, [-1, 1]),
        ("o11;3;v0;v1;n7", 2, [1, 0]),
        ("o12;3;v0;o2;v1;v1;n7", 9, [0, 6]),
        ("o6;v1;v0", 1, [-1, 1]),
        ("o2;v0;o13;o3;v1;n2", 2, [1, 0]),
        ("o2;v0;o14;o3;v1;n2", 4, [2, 0]),
        ("o35;o21;o22;v0;v1;o34;o24;v0;n5;o77;v0;o43;n-1", 4, [4, 0]),
        ("o35;o20;o28;v0;v1;o30;v0;n2;o39;o16;v0;v1", 3, [0, 1]),
        ("o35;o70;3;o29;v1;v0;o23;v0;n2;n1;v0;v1", 2, [1, 0]),
        ("o64;3;n-1;n-2;n0.5;n1;n4;v1", 0.5 + 4 * 2, [0, 4]),
    ],
)
def test_piecewise_operators(body, value, gradient):
    functions, x = problem_of(objective_file(2, body)).functions, np.array([2.0, 3.0])
    assert functions.objective(x) == pytest.approx(value)
    assert functions.gradient(x) == pytest.approx(gradient)
    assert np.isfinite(dense_hessian(functions, x)).all()


def test_an_undefined_shared_expression_in_the_branch_not_taken_poisons_nothing():
    text = objective_file(1, "o35;o28;v0;n0;o2;v1;v1;o5;v0;n3", "V1 0 0;o43;v0;", 1)
    functions, x = problem_of(text).functions, np.array([-2.0])
    assert (
        functions.objective(x),
        functions.gradient(x)[0],
        dense_hessian(functions, x)[0, 0],
    ) == (-8, 12, -12)


def test_nested_shared_expressions_are_not_inlined():
    depth = 300  # each level uses the last twice
    defined = "".join(f"V{k + 1} 0 0;o2;n0.5;o0;o41;v{k};v{k};" for k in range(depth))
    functions = problem_of(objective_file(1, f"v{depth}", defined, depth)).functions
    value, slope, curvature = 1.0, 1.0, 0.0
    for _ in range(depth):
        factor = (math.cos(value) + 1) / 2
        curvature = factor * curvature - math.sin(value) / 2 * slope**2
        value, slope = (math.sin(value) + value) / 2, factor * slope
    x = np.ones(1)
    ours = functions.objective(x), functions.gradient(x)[0], dense_hessian(functions, x)[0, 0]
    assert ours == pytest.approx((value, slope, curvature), rel=1e-10)


def test_a_very_deep_expression():
    depth, value, slope = 100_000, 1.0, 1.0
    functions = problem_of(objective_file(1, "o41;" * depth + "v0")).functions
    for _ in range(depth):
        value, slope = math.sin(value), slope * math.cos(value)
    assert functions.objective(np.ones(1)) == pytest.approx(value, rel=1e-10)
    assert functions.gradient(np.ones(1))[0] == pytest.approx(slope, rel=1e-9)


@given(st.integers(0, 1000))
@settings(max_examples=15)
def test_models_with_named_expressions_and_wide_sums_match_pyomo(seed):
    rng, m, n = np.random.default_rng(seed), pyo.ConcreteModel(), 14
    m.x = pyo.Var(range(n), initialize=lambda *_: rng.uniform(0.5, 1.5))
    m.shared, m.rows, pool = pyo.Expression(range(4)), pyo.ConstraintList(), list(m.x.values())

    def term():
        a, b, c = (pool[k] for k in rng.integers(len(pool), size=3))
        wide = sum(float(rng.normal()) * v for v in pool)
        return [a * b + 2 * c, pyo.sin(wide) * a, a / (2 + b**2) - c, math.prod(pool[:n]) / 9][
            rng.integers(4)
        ]

    for k in m.shared:
        m.shared[k] = term()
        pool.append(m.shared[k])
    for _ in range(5):
        m.rows.add(term() + term() <= 0)
    m.goal = pyo.Objective(expr=term() * term() + sum(m.x.values()))
    text, info = nl_text(m)
    problem, y = problem_of(text), rng.normal(size=5)
    functions, x = problem.functions, problem.x0

    def gradient(expression):
        return np.array(differentiate(expression, wrt_list=info.variables, mode="reverse_numeric"))

    jacobian = functions.jacobian_pattern.matrix(functions.jacobian(x)).toarray()
    np.testing.assert_allclose(
        jacobian, [gradient(row.body) for row in info.constraints], rtol=1e-9, atol=1e-10
    )
    np.testing.assert_allclose(functions.gradient(x), gradient(m.goal.expr), rtol=1e-9, atol=1e-10)

    def lagrangian_gradient(point):
        return 0.3 * functions.gradient(point) + functions.jacobian_pattern.transposed_dot(
            functions.jacobian(point), y
        )

    columns = [
        (lagrangian_gradient(x + step) - lagrangian_gradient(x - step)) / 2e-6
        for step in 1e-6 * np.eye(n)
    ]
    np.testing.assert_allclose(
        dense_hessian(functions, x, y, 0.3), columns, atol=1e-6 * np.abs(columns).max()
    )


def test_the_hessian_pattern_is_exact():
    functions = problem_of(objective_file(4, "o2;v0;o54;3;v1;v2;v3")).functions
    assert functions.hessian_pattern.indices.tolist() == [0, 0, 0]


def test_linear_rows_are_recognised_through_shared_expressions():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=1)
    m.flat, m.curved = pyo.Expression(expr=m.x[0] + 2 * m.x[1]), pyo.Expression(expr=m.x[0] ** 2)
    m.rows = pyo.ConstraintList(rule=[3 * m.flat <= 1, m.curved + m.x[1] <= 1, abs(m.x[0]) <= 2])
    text, info = nl_text(m)
    linear = problem_of(text).functions.linear_constraints
    assert [row.index() for row, flat in zip(info.constraints, linear, strict=True) if flat] == [1]
