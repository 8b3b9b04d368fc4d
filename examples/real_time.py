"""A controller that runs out of time: a feasible method's plan can be used after any iteration."""

import logging

import pyomo.environ as pyo

import lsopt  # noqa: F401  (registers cnsqp)

HORIZON, STEP = 60, 0.1


def oscillator() -> pyo.ConcreteModel:
    """A Van der Pol oscillator. The start is the plan of doing nothing, which is feasible."""
    m, times = pyo.ConcreteModel(), range(HORIZON + 1)
    m.position, m.velocity = pyo.Var(times), pyo.Var(times, bounds=(-3, 3))
    m.force = pyo.Var(range(HORIZON), bounds=(-1, 1), initialize=0)
    m.position[0].fix(1.0)
    m.velocity[0].fix(0.5)
    m.motion = pyo.ConstraintList()
    for k in range(HORIZON):
        p, v = m.position[k], m.velocity[k]
        push = (1 - p**2) * v - p + m.force[k]
        for state, law in ((m.position[k + 1], p + STEP * v), (m.velocity[k + 1], v + STEP * push)):
            m.motion.add(state == law)
            state.value = pyo.value(law)
    m.cost = pyo.Objective(expr=sum(v**2 for v in m.component_data_objects(pyo.Var)))
    return m


if __name__ == "__main__":
    logging.getLogger("lsopt").setLevel(logging.ERROR)  # the limit is no news here
    for limit in (0, 2, 5, 10, 100):
        plan = oscillator()
        pyo.SolverFactory("cnsqp").solve(plan, options={"feasible": True, "max_iter": limit})
        miss = max(abs(constraint.slack()) for constraint in plan.motion.values())
        print(f"at most {limit:3} iterations: cost {plan.cost():6.1f}, dynamics met to {miss:.0e}")
