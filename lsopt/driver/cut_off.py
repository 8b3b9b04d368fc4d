"""What a feasible method returns when it is stopped early.

Its iterates meet nonlinear equalities only in the limit, so the best of them would be the start.
"""

from lsopt.driver.frame import Frame
from lsopt.driver.monitor.points import Points
from lsopt.result import Status
from lsopt.termination.residuals import Assessment

CUT_OFF = Status.iteration_limit, Status.time_limit, Status.stopped, Status.interrupted
SHARES = 1.0, 0.5, 0.25  # of the way from the best point to the last


def restored(frame: Frame, points: Points) -> Assessment | None:
    """The last iterate, or a point on the way to it, put on the equalities; if that is better."""
    best, last = points.best, points.last
    if not (best and last) or frame.tolerances.is_feasible(last.residuals):
        return None
    if not frame.criteria.may_evaluate_objective(last.x):  # it is still in phase 1
        return None
    for share in SHARES:
        if (x := frame.onto_constraints(best.x + share * (last.x - best.x))) is not None:
            points.add(frame.criteria, point := frame.assess(x, last.y))
            if points.best is point:
                return point
    return None
