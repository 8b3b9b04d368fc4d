"""Learn a model's Params from observed solutions, by gradients through the solve.

A grid of 200 generators meets a demand at least cost. Their prices are unknown, but their outputs
have been observed. Each step costs one re-solve and one adjoint solve, for all the Params.
"""

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import minimize

import lsopt  # noqa: F401

N = 200
m = pyo.ConcreteModel()
m.price = pyo.Param(range(N), initialize=10.0, mutable=True)
m.output = pyo.Var(range(N), initialize=1.0, bounds=(0, None))
m.cost = pyo.Objective(expr=sum(m.price[g] * x + 5 * x**2 + x**3 for g, x in m.output.items()))
m.demand = pyo.Constraint(expr=sum(m.output.values()) == N)
solver = pyo.SolverFactory("cnsqp")


def solve_with(prices: np.ndarray) -> None:
    m.price.store_values(dict(enumerate(prices.tolist())))
    pyo.assert_optimal_termination(solver.solve(m))


true_prices = np.random.default_rng(0).uniform(7, 13, N)
solve_with(true_prices)
loss = sum((x - x.value) ** 2 for x in m.output.values())


def loss_and_gradient(prices: np.ndarray) -> tuple[float, np.ndarray]:
    solve_with(prices)
    return pyo.value(loss), solver.sensitivity(m.price)[loss]


fit = minimize(loss_and_gradient, np.full(N, 10.0), jac=True, method="L-BFGS-B", tol=1e-12)
error = np.ptp(fit.x - true_prices)  # a shift of all prices changes no output
print(f"After {fit.nfev} solves, the prices are right to {error:.0e}, up to a common shift.")
assert error < 1e-3
