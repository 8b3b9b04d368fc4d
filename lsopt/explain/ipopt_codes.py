"""Ipopt's return codes, by the names of our statuses."""

RETURN_CODES = {
    "optimal": 0,
    "acceptable": 1,
    "precision_limit": 1,
    "infeasible": 2,
    "stalled": 3,
    "unbounded": 4,
    "stopped": 5,
    "iteration_limit": -1,
    "time_limit": -4,
    "evaluation_error": -13,
    "memory_limit": -102,
}
# What Ipopt answers to a wrong structure of the Jacobian or the Hessian, and to wrong values.
BAD_JACOBIAN, BAD_HESSIAN, BAD_VALUES = -100, -12, -13
