"""The feasible and minimax methods. docs/bibliography.md names the thesis that they cite."""

from dataclasses import replace

from lsopt.core.problem import Problem
from lsopt.methods import FAST, Method, Route, Takes, imported_at_first_run
from lsopt.options import Options

# By variant and method: its file in that variant's folder, and its class.
CLASSES = {
    "practical": {
        "fsqp_active_set": "fsqp.FeasibleSqp",
        "minimax": "minimax.MinimaxSqp",
        "fsqp_combined": "fsqp.FeasibleSqp",
        "qpfree": "qpfree.QpFree",
        "qpfree_interior": "qpfree_interior.QpFreeInterior",
    },
    "printed": {
        "fsqp_active_set": "fsqp_active_set.ActiveSetSqp",
        "minimax": "minimax.MinimaxSqp",
        "fsqp_combined": "fsqp_combined.CombinedSqp",
        "qpfree": "qpfree.QpFree",
        "qpfree_ylq": "qpfree_ylq.YangLiQi",
        "qpfree_interior": "qpfree_interior.QpFreeInterior",
    },
}
USUAL = "qpfree_interior"
PATIENCE = 10
MINIMAX_BUDGET = FAST._replace(iterations=50)
MANY_FUNCTIONS = 5000  # with fewer, loading the QP library costs what `minimax` saves


def _minimax_refusal(problem: Problem, options: Options) -> str | None:
    from lsopt.methods.feasible.applicability import not_minimax

    return not_minimax(problem, options)


_ANY = Method(
    imported_at_first_run(f"{__name__}.main", "run"),
    takes=Takes.MULTIPLIERS,  # they check whether the start is the solution
    keeps_feasible=True,
    patience=PATIENCE,
)
METHODS = dict.fromkeys(CLASSES["printed"], _ANY) | {
    "minimax": replace(_ANY, refusal=_minimax_refusal)
}


def route(problem: Problem, options: Options) -> Route | None:
    """What `method=auto` should run, if one of these methods suits the problem best."""
    if problem.m >= MANY_FUNCTIONS and not (problem.cl == problem.cu).any():
        from lsopt.methods.feasible.applicability import suits_minimax

        if suits_minimax(problem, options):
            return Route(
                replace(options, method="minimax"), "the largest of many functions", MINIMAX_BUDGET
            )
    if options.feasible:
        return Route(replace(options, method=USUAL), "the iterates must stay feasible")
    return None
