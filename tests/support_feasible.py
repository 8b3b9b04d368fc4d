"""What the tests of the feasible methods share."""

import importlib
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest

from lsopt.methods.feasible import CLASSES
from lsopt.methods.feasible.qp import QpSolver
from tests.support import solved

QP_FREE = "qpfree", "qpfree_interior"
FEASIBLE = "fsqp_active_set", "fsqp_combined", *QP_FREE


def excess(m, value=pyo.value):
    """The largest violation of an inequality or a bound, by Pyomo's own evaluation."""
    rows = [c for c in m.component_data_objects(pyo.Constraint, active=True) if not c.equality]
    ranges = [(c.lb, value(c.body), c.ub) for c in rows]
    ranges += [(v.lb, value(v), v.ub) for v in m.component_data_objects(pyo.Var)]
    below = [lower - body for lower, body, _ in ranges if lower is not None]
    return max(below + [body - upper for _, body, upper in ranges if upper is not None])


def watched(m, measure=excess):
    """A solver, and the list that its callback fills with this measure of each iterate."""
    solver, seen = pyo.SolverFactory("cnsqp"), []
    solver.config.callback = lambda it: seen.append(measure(m, it.value))
    return solver, seen


def steps(m, method, variant, by=solved, **options):
    """The report, and the method's state before each step."""
    file, name = CLASSES[variant][method].split(".")
    module = importlib.import_module(f"lsopt.methods.feasible.{variant}.{file}")
    kind, seen, qps = getattr(module, name), [], []
    advance, solve_qp = kind.advance, QpSolver.solve

    def recording(self):
        point, system, d = self.point, self.system, self.estimate.d
        seen.append(
            SimpleNamespace(
                point=point,
                step=self.estimate,
                rates=self.sides.rates(point.jacobian, d),
                slope=point.gradient @ d,
                weights=system._weights.copy(),
                hessian=self.hessian,
                mu=getattr(self, "mu", None),
                qps=len(qps),
            )
        )
        qps.clear()
        advance(self)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kind, "advance", recording)
        patch.setattr(QpSolver, "solve", lambda *given: qps.append(1) or solve_qp(*given))
        return by(m, method=method, variant=variant, scaling="none", **options), seen
