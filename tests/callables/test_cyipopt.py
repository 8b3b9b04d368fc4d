"""cyipopt's conventions, as its callers rely on them."""

import importlib.util
import sys
import types
import warnings

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import LinearConstraint, NonlinearConstraint

import lsopt
from tests.support import python

TARGET = np.array([-2.0, 3.0, 4.0, -3.0])
START = [2.0, 0.0, 0.5, 2.0]


class Nearest:
    """To TARGET, with x0 ≥ 1, x1 ≤ 1, x2² ≤ 1 and x3 ≥ 1. The solution is all ones."""

    def objective(self, x):
        return np.sum((x - TARGET) ** 2)

    def gradient(self, x):
        return 2 * (x - TARGET)

    def constraints(self, x):
        return np.array([x[2] ** 2, x[3]])

    def jacobian(self, x):
        return np.array([[0, 0, 2 * x[2], 0], [0, 0, 0, 1]])


class WithHessian(Nearest):
    """Sparse, with an entry that is given in two parts."""

    def jacobianstructure(self):
        return [1, 0, 0], [3, 2, 2]

    def jacobian(self, x):
        return [1, x[2], x[2]]

    def hessianstructure(self):
        return [0, 1, 2, 3, 2], [0, 1, 2, 3, 2]

    def hessian(self, x, lagrange, obj_factor):
        return [*[2 * obj_factor] * 4, 2 * lagrange[0]]


def problem(calls, **options):
    sides = {"lb": [1, -2e19, -2e19, -np.inf], "ub": [2e19, 1, 2e19, np.inf]}
    nlp = lsopt.Problem(4, 2, calls, **sides, cl=[-2e19, 1], cu=[1, 2e19])
    for name, setting in options.items():
        nlp.add_option(name, setting)
    return nlp


def assert_solved(info, sign=1):
    assert info["status"] == 0 and info["x"] == approx(np.ones(4), abs=1e-6)
    assert info["obj_val"] == approx(sign * 38) and info["g"] == approx([1, 1], abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"hessian_approximation": "limited-memory"}])
@pytest.mark.parametrize("kind", [Nearest, WithHessian])
def test_the_multipliers_have_ipopts_signs(kind, options):
    info = problem(kind(), **options).solve(START)[1]
    assert_solved(info)
    assert info["mult_g"] == approx([3, -8], abs=1e-5)
    assert info["mult_x_L"] == approx([6, 0, 0, 0], abs=1e-5)
    assert info["mult_x_U"] == approx([0, 4, 0, 0], abs=1e-5)


@pytest.mark.parametrize(("n", "note"), [(12, "differences"), (13, "hessian=bfgs")])
def test_the_log_says_what_ran_and_what_replaced_a_missing_hessian(n, note, capsys):
    calls = types.SimpleNamespace(objective=lambda x: np.cosh(x).sum(), gradient=np.sinh)
    x, _ = lsopt.Problem(n, 0, calls).solve(np.linspace(1, 2, n))
    log = capsys.readouterr().out
    assert x == approx(0, abs=1e-4) and "lsopt runs in the place" in log and note in log


def test_silencing_options_give_no_output_and_no_warning(capsys, caplog):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_solved(problem(WithHessian(), sb="yes", print_level=0).solve(START)[1])
    assert capsys.readouterr() == ("", "") and not caplog.records


def test_an_unknown_option_is_a_type_error():
    with pytest.raises(TypeError, match="max_itr"):
        problem(Nearest(), max_itr=3)


def test_a_limit_and_an_infeasible_model_have_ipopts_codes():
    assert problem(WithHessian(), max_iter=1).solve(START)[1]["status"] == -1
    nlp = lsopt.Problem(4, 2, WithHessian(), cl=[-2, 1], cu=[-1, 2])
    assert nlp.solve(START)[1]["status"] == 2


def test_intermediate_sees_each_iterate_and_false_stops_there():
    calls, seen = WithHessian(), []

    def intermediate(mode, count, objective, *_):
        iterate, residuals = nlp.get_current_iterate(), nlp.get_current_violations()
        x, y = iterate["x"], iterate["mult_g"]
        of_bounds = iterate["mult_x_U"] - iterate["mult_x_L"]
        gradient = calls.gradient(x) + y @ Nearest().jacobian(x) + of_bounds
        assert residuals["grad_lag_x"] == approx(gradient, abs=1e-9)
        assert objective == approx(calls.objective(x))
        seen.append((count, x))
        return count < 2

    calls.intermediate = intermediate
    nlp = problem(calls)
    x, info = nlp.solve(START)
    assert info["status"] == 5 and [count for count, _ in seen] == [0, 1, 2]
    assert x == approx(seen[-1][1])
    with pytest.raises(RuntimeError, match="during a call to solve"):
        nlp.get_current_iterate()


def test_an_evaluation_error_shortens_the_step_and_another_reaches_the_caller():
    refused = []

    def objective(x):
        if x[0] <= 0:
            refused.append(x[0])
            raise error
        return x[0] - np.log(x[0])

    calls = types.SimpleNamespace(objective=objective, gradient=lambda x: 1 - 1 / x)
    error = lsopt.CyIpoptEvaluationError()
    assert lsopt.Problem(1, 0, calls).solve([10.0])[0] == approx([1]) and refused
    error = KeyError("the caller's own")
    with pytest.raises(KeyError):
        lsopt.Problem(1, 0, calls).solve([10.0])


def test_a_derivative_follows_the_values_at_its_own_point():
    class Stateful(WithHessian):
        def objective(self, x):
            self.of_objective = x
            return super().objective(x)

        def constraints(self, x):
            self.of_constraints = x
            return super().constraints(x)

        def gradient(self, _):
            return super().gradient(self.of_objective)

        def jacobian(self, _):
            return super().jacobian(self.of_constraints)

    assert_solved(problem(Stateful()).solve(START)[1])


def test_user_scaling_leaves_the_units_and_a_negative_factor_maximises():
    class Negated(Nearest):
        def objective(self, x):
            return -super().objective(x)

        def gradient(self, x):
            return -super().gradient(x)

    nlp = problem(Negated(), nlp_scaling_method="user-scaling")
    nlp.set_problem_scaling(-0.1, [2, 1, 5, 1], [10, 0.5])
    assert_solved(nlp.solve(START)[1], sign=-1)


def test_a_warm_start_from_the_solution_takes_no_step():
    x, info = problem(WithHessian()).solve(START)
    nlp = problem(WithHessian(), warm_start_init_point="yes")
    again = nlp.solve(x, info["mult_g"], info["mult_x_L"], info["mult_x_U"])[1]
    assert_solved(again)
    assert again["report"].iterations == 0


@pytest.mark.parametrize("tol", [1e-1, 1e-2, 1e-4])
def test_a_loose_tolerance_does_not_excuse_wrong_multipliers(tol):
    x, _ = problem(WithHessian()).solve(START)
    nlp = problem(WithHessian(), warm_start_init_point="yes", tol=tol)
    info = nlp.solve(x, lagrange=[300, -0.08])[1]
    assert info["status"] == 0 and info["mult_g"] == approx([3, -8], rel=0.3)


@pytest.mark.parametrize("minimize", ["minimize", "minimize_ipopt"])
def test_a_constraints_dict_may_give_its_hessian(minimize):
    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: -2 * x}
    disc["hess"] = lambda x, v: -2 * v[0] * np.eye(2)
    derivatives = {"jac": lambda x: np.array([3.0, 4.0]), "hess": lambda x: np.zeros((2, 2))}
    found = getattr(lsopt, minimize)(lambda x: x @ [3, 4], [0, 0], **derivatives, constraints=disc)
    assert found.success and found.x == approx([-0.6, -0.8]) and found.hessian == "exact"


def test_scipys_constraint_objects_are_reported_as_the_dicts_that_they_stand_for():
    """The order is x1 + 1 = 0, 9 - x0 - x1 ≥ 0, x0 ≥ 0 and 1 - x0 ≥ 0."""
    mixed = LinearConstraint(np.eye(2), [0, -1], [1, -1])
    upper = NonlinearConstraint(np.sum, -np.inf, 9)
    found = lsopt.minimize_ipopt(lambda x: np.sum((x - 2) ** 2), [0, 0], constraints=[mixed, upper])
    assert found.info["g"] == approx([0, 9, 1, 0], abs=1e-5)
    assert found.info["mult_g"] == approx([6, 0, 0, -2], abs=1e-5)


def test_replace_ipopt_gives_the_module_and_undo_takes_it_back():
    before = importlib.util.find_spec("cyipopt")
    with lsopt.replace_ipopt():
        import cyipopt

        assert importlib.util.find_spec("cyipopt").name == "cyipopt"
        assert (cyipopt.Problem, cyipopt.minimize_ipopt) == (lsopt.Problem, lsopt.minimize_ipopt)
    assert "cyipopt" not in sys.modules and importlib.util.find_spec("cyipopt") == before


def test_an_imported_cyipopt_is_redirected_with_a_warning(monkeypatch):
    real = types.ModuleType("cyipopt")
    real.Problem, real.minimize_ipopt = dict, max
    monkeypatch.setitem(sys.modules, "cyipopt", real)
    with pytest.warns(UserWarning, match="imported before"), lsopt.replace_ipopt():
        assert sys.modules["cyipopt"] is real and real.Problem is lsopt.Problem
    assert (real.Problem, real.minimize_ipopt) == (dict, max)


def test_a_cvxpy_model_reaches_the_least_eigenvalue():
    code = """
import lsopt; lsopt.replace_ipopt()
import cvxpy as cp, numpy as np
x = cp.Variable(2); x.value = np.array([1.0, 0.0])
form = cp.quad_form(x, np.array([[2, 1], [1, 2]]))
model = cp.Problem(cp.Minimize(form), [cp.sum_squares(x) == 1])
model.solve(solver=cp.IPOPT, nlp=True)
print(model.status, round(model.value, 6))
"""
    assert python(code).stdout.split()[-2:] == ["optimal", "1.0"]
