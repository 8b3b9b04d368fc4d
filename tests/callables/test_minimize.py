"""lsopt.minimize on Python functions."""

import signal
import subprocess
import sys

import numpy as np
import pytest
import scipy.optimize
from pytest import approx
from scipy import sparse
from scipy.optimize import (
    BFGS,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)
from scipy.sparse.linalg import aslinearoperator

from lsopt import minimize
from lsopt.errors import InputError, ModelError
from lsopt.methods.registry import METHODS
from models.linear_equality import PROBLEMS
from tests.support import HS71_OPTIMUM

START = [-1.2, 1.0]
DERIVATIVES = {
    "none": {},
    "2-point": {"jac": "2-point"},
    "cs": {"jac": "cs"},
    "jac": {"jac": rosen_der},
    "strategy": {"jac": rosen_der, "hess": BFGS()},
    "dense": {"jac": rosen_der, "hess": rosen_hess},
    "sparse": {"jac": rosen_der, "hess": lambda x: sparse.csr_array(rosen_hess(x))},
    "operator": {"jac": rosen_der, "hess": lambda x: aslinearoperator(rosen_hess(x))},
    "hessp": {"jac": rosen_der, "hessp": rosen_hess_prod},
    "differenced": {"jac": rosen_der, "hess": "2-point"},
}


@pytest.mark.parametrize("form", DERIVATIVES)
@pytest.mark.parametrize("method", [None, "interior", "cg_path", "ncg", "bfgs", "trust_region"])
def test_every_form_of_derivative(method, form):
    result = minimize(rosen, START, method=method, **DERIVATIVES[form])
    assert isinstance(result, OptimizeResult)
    assert result.success, result.message
    assert result.x == pytest.approx(1, abs=1e-4)
    assert method in (None, result.method)


@pytest.mark.parametrize(
    ("form", "method", "hessian"),
    [
        ("none", "bfgs", "bfgs"),
        ("dense", "cg_path", "exact"),
        ("hessp", "cg_path", "products"),
        ("operator", "cg_path", "products"),
    ],
)
def test_the_log_and_the_result_say_which_hessian_was_used(form, method, hessian, capsys):
    result = minimize(rosen, START, **DERIVATIVES[form], options={"disp": True})
    assert (result.method, result.hessian) == (method, hessian)
    assert ("Using hessian=bfgs" in capsys.readouterr().out) == (hessian != "exact")


@pytest.mark.parametrize(
    "method", sorted(set(METHODS) - {"minimax", "cg_path", "ncg", "bfgs", "trust_region"})
)
def test_methods_for_inequalities_by_name(method):
    disc = {"type": "ineq", "fun": lambda x, r: r - x @ x, "jac": lambda x, r: -2 * x, "args": (2,)}
    result = minimize(np.sum, [0.1, 0.3], jac=np.ones_like, constraints=disc, method=method)
    assert (result.success, result.method) == (True, method)
    assert result.x == pytest.approx(-1, abs=1e-6)


def test_arguments_counts_and_silence(capsys):
    points = []

    def both(x, centre, weight):
        points.append(x.tobytes())
        x -= centre  # a function may change its argument
        return weight * (x @ x + (x @ x) ** 2), weight * (2 + 4 * x @ x) * x

    result = minimize(both, np.zeros(3, int), args=(np.arange(3), 5), jac=True)
    assert result.x == pytest.approx([0, 1, 2], abs=1e-8)
    assert result.nfev == len(points) <= len(set(points)) + 1
    assert (result.status, result.nhev) == (0, 0)
    assert result.jac == pytest.approx(0, abs=1e-7)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("bounds", [Bounds(1, 5), [(1, 5)] * 4])
def test_hs71_without_derivatives_stays_within_its_bounds(bounds):
    def cost(x):
        assert ((x >= 1) & (x <= 5)).all()
        return x[0] * x[3] * x[:3].sum() + x[2]

    rows = [
        {"type": "ineq", "fun": lambda x: x.prod() - 25},
        NonlinearConstraint(lambda x: x @ x, 40, 40),
    ]
    result = minimize(cost, [1, 5, 5, 1], bounds=bounds, constraints=rows)
    assert result.fun == pytest.approx(HS71_OPTIMUM, rel=1e-6)
    assert result.constr_violation < 1e-5
    x, (product, sphere, at_bounds) = result.x, result.v
    lagrangian = result.jac + product * x.prod() / x + sphere * 2 * x + at_bounds
    assert lagrangian == pytest.approx(0, abs=1e-4)


def test_exact_sparse_constraints_from_a_start_where_their_entries_vanish():
    rows = NonlinearConstraint(
        lambda x: x[:2] ** 2,
        -np.inf,
        [1, 4],
        jac=lambda x: sparse.csr_array(np.diag(2 * x)[:2]),
        hess=lambda x, v: sparse.csr_array(np.diag([*(2 * v), 0])),
    )
    result = minimize(
        lambda x: -x.sum(),
        np.zeros(3),
        jac=lambda x: -np.ones(3),
        hess=lambda x: sparse.csr_array((3, 3)),
        bounds=[(None, None), (None, None), (7, 7)],
        constraints=[rows, LinearConstraint([1, 1, 1], ub=20)],
    )
    assert (result.success, result.hessian) == (True, "exact")
    assert result.x == pytest.approx([1, 2, 7])
    assert result.v[0] == pytest.approx([0.5, 0.25])


def test_a_sparse_hessian_may_gain_entries():
    def hinge(x):
        return max(x.sum() - 1, 0.0)

    seen = []
    result = minimize(
        lambda x: (x - 2) @ (x - 2) + hinge(x) ** 3,
        [0.0, 0.0],
        jac=lambda x: 2 * (x - 2) + 3 * hinge(x) ** 2,
        hess=lambda x: sparse.csr_array(2 * np.eye(2) + 6 * hinge(x)),
        callback=seen.append,
    )
    assert result.jac == pytest.approx(0, abs=1e-7)
    assert any("new nonzeros" in note for note in result.report.notes)
    assert result.nit == len(seen)


def test_a_sparse_jacobian_is_differenced_in_groups():
    n, calls = 300, []

    def neighbours(x):
        calls.append(1)
        return x[1:] * x[:-1]

    band = sparse.eye_array(n - 1, n) + sparse.eye_array(n - 1, n, k=1)
    rows = NonlinearConstraint(neighbours, 4, np.inf, finite_diff_jac_sparsity=band)
    result = minimize(lambda x: x @ x, np.full(n, 3.0), jac=lambda x: 2 * x, constraints=rows)
    assert result.fun == pytest.approx(4 * n, rel=1e-5)
    assert len(calls) < 12 * (result.nit + 1)


@pytest.mark.parametrize("second", ["hess", "hessp", None])
def test_sparse_linear_equalities(second):
    arguments = PROBLEMS["hs51"].chained(2000).callables()
    hessian = arguments.pop("hess")(arguments["x0"])
    forms = {"hess": {"hess": lambda x: hessian}, "hessp": {"hessp": lambda x, v: hessian @ v}}
    result = minimize(**arguments, **forms.get(second, {}))
    assert (result.success, result.method) == (True, "cg_path")
    assert result.x == pytest.approx(1, abs=1e-5)


def test_ill_conditioned_rows_are_met():
    n = 5000
    bend = n * n * sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    rows = LinearConstraint(bend, 2, 2)
    result = minimize(
        lambda x: x @ x, np.zeros(n), jac=lambda x: 2 * x, constraints=rows, method="cg_path"
    )
    t = np.arange(n) / n
    assert result.success
    assert result.x == pytest.approx((t - t.mean()) ** 2 - t.var(), abs=1e-6)


@pytest.mark.parametrize("method", ["ncg", "bfgs"])
def test_first_order_methods_never_ask_for_the_hessian(method):
    result = minimize(rosen, [1.0, 1.0 + 1e-6], method=method, **DERIVATIVES["dense"])
    assert (result.success, result.nhev) == (True, 0)


def test_values_alone_leave_a_maximum():
    assert minimize(lambda x: np.cos(x).sum(), [0.0, 0.0]).fun == pytest.approx(-2)


def test_callbacks_stop_in_each_of_scipys_ways():
    def by_exception(intermediate_result):
        assert intermediate_result.fun == rosen(intermediate_result.x)
        if intermediate_result.nit == 3:
            raise StopIteration

    for callback in (by_exception, lambda x, state: state.nit == 3):
        result = minimize(rosen, START, callback=callback)
        assert (result.success, result.nit) == (False, 3)
        assert "callback" in result.message


def test_scipys_option_names():
    assert minimize(rosen, START, method="BFGS", options={"maxiter": 2}).nit == 2
    loose, tight = (minimize(rosen, START, jac=rosen_der, tol=tol) for tol in (1e-2, 1e-10))
    assert loose.nit < tight.nit


def test_an_interrupt_is_raised_again():
    with pytest.raises(KeyboardInterrupt):
        minimize(rosen, START, callback=lambda x: signal.raise_signal(signal.SIGINT))


def test_an_error_in_the_users_function_is_theirs():
    with pytest.raises(ZeroDivisionError):
        minimize(lambda x: 1 / 0, START)


def test_a_function_that_is_nowhere_defined():
    result = minimize(lambda x: np.nan, START)
    assert not result.success
    assert result.report.status.name == "evaluation_error"
    assert "the objective has no finite value" in result.message


def test_a_misfit_names_the_constraint():
    rows = [LinearConstraint([1, 1], 1, 1), LinearConstraint(np.eye(2), [0, 0], [0, 1])]
    with pytest.raises(ModelError, match=r"constraints\[1\]\[1\] is an inequality"):
        minimize(rosen, START, method="cg_path", constraints=rows)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fun": 3}, "fun must be callable"),
        ({"fun": lambda x: x}, "fun must return a scalar"),
        ({"fun": lambda x: None}, "values of fun must be real numbers"),
        ({"fun": lambda x: (1.0, x)}, "set jac=True"),
        ({"jac": True}, "the value and the gradient"),
        ({"jac": lambda x: np.zeros(3)}, "jac must return 2 values"),
        ({"jac": "4-point"}, "jac must be callable or one of"),
        ({"hess": lambda x: np.eye(3)}, r"hess must return a matrix of shape \(2, 2\)"),
        ({"hess": np.eye(2)}, "hess must be callable"),
        ({"x0": [[1, 2]]}, "x0 must be a vector"),
        ({"x0": [1, np.nan]}, r"x0\[1\] is not a finite"),
        ({"bounds": [(0, 1)] * 3}, "bounds must have 1 or 2 entries"),
        ({"bounds": [0, 1]}, "pairs"),
        ({"constraints": LinearConstraint([1, 2, 3], 0, 0)}, "has 3 columns"),
        ({"constraints": {"type": "<=", "fun": sum}}, "'eq' or 'ineq'"),
        ({"constraints": {"type": "eq", "func": sum}}, "the key 'func'"),
        ({"constraints": [sum]}, r"constraints\[0\] must be a LinearConstraint"),
        ({"callback": 1}, "callback must be callable"),
        ({"method": "simplex"}, "it takes auto, interior"),
        ({"options": {"maxitr": 3}}, "unknown option"),
        ({"options": {"hessian": "exact"}}, "no hess was given"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        minimize(**{"fun": rosen, "x0": START, **arguments})


def test_pyomo_is_not_imported():
    script = (
        "import sys, lsopt; lsopt.minimize(lambda x: x @ x, [1.0]); print('pyomo' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_as_a_method_of_scipys():
    result = scipy.optimize.minimize(
        rosen, START, method=minimize, tol=1e-7, options={"maxiter": 200}
    )
    assert result.success and result.x == approx(np.ones(len(START)), abs=1e-4)
    assert scipy.optimize.minimize(rosen, START, method=minimize, options={"maxiter": 2}).nit == 2


@pytest.mark.parametrize("name", ["SLSQP", "L-BFGS-B", "trust-constr", "Nelder-Mead"])
def test_scipys_methods_and_options_get_a_note_of_what_ran(name):
    bounds = zip([0, 0], [0.5, 0.5], strict=True)
    result = minimize(rosen, [0.0, 0.0], method=name, bounds=bounds, options={"ftol": 1e-9})
    assert result.x == approx([0.5, 0.25], abs=1e-5) and result.method == "interior"
    notes = " ".join(result.report.notes)
    assert f"{name} is SciPy's method" in notes and "no effect: ftol" in notes


def test_a_limit_on_the_calls_ends_the_iteration_that_reaches_it():
    result = minimize(rosen, [-1.2, 1.0], options={"maxfev": 60})
    assert result.report.status.name == "stopped"
    assert not result.success and 60 <= result.nfev < 120


@pytest.mark.parametrize("row", [lambda x: x[0] + x[1] <= 1, lambda x: [x[0], x[1] > 0]])
def test_a_constraint_that_returns_a_bool_is_refused(row):
    with pytest.raises(ValueError, match="returns True or False"):
        minimize(rosen, [0.0, 0.0], constraints={"type": "ineq", "fun": row})


@pytest.mark.parametrize("bounds", [None, [(-5, 5)] * 2])
@pytest.mark.parametrize("noise", [1e-8, 1e-6])
def test_a_noisy_function_stops_soon_and_says_so(noise, bounds):
    def noisy(x):
        return (x[0] - 1) ** 2 + (x[1] - 2) ** 2 + noise * np.sin(1e9 * x[0] + 3e9 * x[1])

    result = minimize(noisy, [0.0, 0.0], bounds=bounds)
    assert result.nfev < 5000 and "noise of about" in result.message
    assert result.x == approx([1, 2], abs=0.1)
