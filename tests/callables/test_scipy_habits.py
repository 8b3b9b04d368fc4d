"""What scripts for SciPy expect beyond the solution."""

import pickle
import signal

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import rosen, rosen_der, rosen_hess

import lsopt

START = [-1.2, 1.0, 0.5]


@pytest.mark.parametrize("method", [None, "BFGS", "L-BFGS-B", "trust_region"])
@pytest.mark.parametrize("given", [{}, {"jac": rosen_der}, {"jac": rosen_der, "hess": rosen_hess}])
def test_hess_inv_is_the_true_inverse(method, given):
    result = lsopt.minimize(rosen, START, method=method, **given)
    found = result.hess_inv.todense() if method == "L-BFGS-B" else result.hess_inv
    assert found == approx(np.linalg.inv(rosen_hess(result.x)), rel=5e-3)
    assert pickle.loads(pickle.dumps(result)).hess_inv.shape == (3, 3)


def test_hess_inv_gives_no_error_bars_for_what_the_data_leave_open():
    result = lsopt.minimize(lambda x: (x[0] + x[1] - 1) ** 2, [0.0, 0.0], method="BFGS")
    assert np.isnan(result.hess_inv).all() and "hess_inv is NaN" in result.report.notes[-1]


def test_hess_inv_is_not_taken_from_other_data():
    data = [1.0]
    result = lsopt.minimize(lambda x: data[0] * (x[0] - 1) ** 2 + data[0], [0.0])
    data[0] = 2.0
    with pytest.raises(ValueError, match="fun has changed"):
        print(result.hess_inv)


@pytest.mark.parametrize("name", ["gtol", "ftol", "xtol", "tol"])
def test_a_tolerance_of_zero(name):
    assert lsopt.minimize(rosen, START, jac=rosen_der, options={name: 0}).x == approx(1)


def test_ctrl_c_is_never_lost():
    calls = lsopt.minimize(rosen, [0.9, 0.9]).nfev

    def interrupting_at(last):
        counter = iter(range(1, 10 * calls))
        return lambda x: (next(counter) == last and signal.raise_signal(signal.SIGINT), rosen(x))[1]

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        for last in range(calls - 12, calls + 1):
            with pytest.raises(KeyboardInterrupt):
                lsopt.minimize(interrupting_at(last), [0.9, 0.9])
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("fun", [lambda x, a, b: x[0] - a - b, lambda x, both: x[0] - both.sum()])
def test_a_constraints_args_may_be_an_array(fun):
    limit = {"type": "ineq", "fun": fun, "args": np.array([1.0, 2.0])}
    assert lsopt.minimize(lambda x: x @ x, [5.0], constraints=limit).x == pytest.approx([3])
