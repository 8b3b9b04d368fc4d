"""The KKT system that the methods and the termination test share."""

from lsopt.core.monitor import Monitor
from lsopt.core.problem import Problem
from lsopt.core.sparsity import Pattern
from lsopt.linalg.system import AugmentedSystem
from lsopt.options import Options


def shared_system(
    problem: Problem, hessian: Pattern, jacobian: Pattern, options: Options
) -> AugmentedSystem:
    """The problem's system on these patterns, analysed once for all its solves."""
    return problem.reuse(
        ("system", hessian, jacobian, options.linear_solver),
        lambda: AugmentedSystem(hessian, jacobian, options.linear_solver),
    )


def system_for(
    problem: Problem, hessian: Pattern, jacobian: Pattern, options: Options, monitor: Monitor
) -> AugmentedSystem:
    """The shared system, for a method that is starting."""
    system = shared_system(problem, hessian, jacobian, options)
    system.restart(monitor.usage, options.method == "interior" and system.fills_heavily)
    return system
