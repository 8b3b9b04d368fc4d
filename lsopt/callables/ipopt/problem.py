"""`lsopt.Problem`: cyipopt's class."""

import logging
import math
import sys
from typing import Any

import numpy as np

from lsopt.arrays import Floats, max_norm
from lsopt.callables.ipopt import points
from lsopt.callables.ipopt.functions import (
    BadCallback,
    Callbacks,
    IpoptFunctions,
    hessian_structure,
    jacobian_structure,
)
from lsopt.core import problem as core
from lsopt.driver.prepare import validated, with_objective_factor
from lsopt.driver.request import Request
from lsopt.errors import ModelError, OptionError
from lsopt.hessian.models import usual_bfgs
from lsopt.options import Options, check_option, parse_options
from lsopt.result import Record, Status
from lsopt.runtime.records import replace
from lsopt.runtime.streams import writer_to
from lsopt.solving.solve import solve

# Variables. So few gradients a step cost about as much as BFGS's further steps, and follow
# curvature of either sign.
MOST_DIFFERENCED = 12
STANDS_IN = "lsopt runs in the place of cyipopt."


class BadOption(OptionError, TypeError):
    """cyipopt's callers expect a TypeError."""


def as_text(value: Any) -> Any:
    return value.decode() if isinstance(value, bytes) else value


class Problem:
    """Minimise f(x) subject to cl ≤ g(x) ≤ cu and lb ≤ x ≤ ub, with the interface of cyipopt.

    `problem_obj`, or else the subclass itself, has the callbacks `objective(x)` and `gradient(x)`
    and, if m > 0, `constraints(x)` and `jacobian(x)`. It may also have `jacobianstructure()`,
    `hessian(x, lagrange, obj_factor)`, `hessianstructure()` and `intermediate(...)`. Without a
    structure, a matrix is dense and goes by rows. The Hessian is its lower triangle. Differences
    or BFGS stand in for a missing one.
    """

    def __init__(
        self,
        n: int,
        m: int,
        problem_obj: Any = None,
        lb: Any = None,
        ub: Any = None,
        cl: Any = None,
        cu: Any = None,
    ) -> None:
        owner = self if problem_obj is None else problem_obj
        calls = Callbacks(*(getattr(owner, name, None) for name in Callbacks._fields))
        if not (n == int(n) > 0 and m == int(m) >= 0):
            raise ModelError(f"n must be at least 1 and m at least 0, not {n} and {m}")
        for name in ("objective", "gradient", *("constraints", "jacobian") * (m > 0)):
            if not callable(getattr(calls, name)):
                raise ModelError(f"the problem has no callback {name}")
        if m and cl is None and cu is None:
            raise ModelError("a problem with constraints needs cl or cu")
        bounds = core.Bounds(
            int(n),
            int(m),
            _vector(lb, n, "lb", -math.inf),
            _vector(ub, n, "ub", math.inf),
            _vector(cl, m, "cl", -math.inf),
            _vector(cu, m, "cu", math.inf),
        )
        self.__engine = _Engine(calls, bounds)  # a subclass may use any other name

    def add_option(self, keyword: str | bytes, val: Any) -> None:
        """Set one of Ipopt's options, or of lsopt's."""
        name, setting = str(as_text(keyword)), as_text(val)
        try:
            check_option(name, setting)
        except OptionError as error:
            raise BadOption(str(error)) from None
        self.__engine.given[name] = setting

    def set_problem_scaling(
        self, obj_scaling: float = 1.0, x_scaling: Any = None, g_scaling: Any = None
    ) -> None:
        """Give scaling factors, which count if `nlp_scaling_method` is `user-scaling`.

        A negative `obj_scaling` maximises.
        """
        n, m, *_ = self.__engine.bounds
        factors = _vector(x_scaling, n, "x_scaling", 1.0), _vector(g_scaling, m, "g_scaling", 1.0)
        every = np.concatenate([[abs(obj_scaling)], *factors])
        if not (np.isfinite(every) & (every > 0)).all():
            raise ModelError("scaling factors must be finite and, but for obj_scaling, positive")
        self.__engine.factors = core.ScalingFactors(float(obj_scaling), *factors)

    def solve(
        self, x: Any, lagrange: Any = (), zl: Any = (), zu: Any = ()
    ) -> tuple[Floats, dict[str, Any]]:
        """Solve from x, and return the solution and a dict about it.

        Its keys are `x`, `g`, `obj_val`, `mult_g`, `mult_x_L`, `mult_x_U`, `status` (Ipopt's code),
        `status_msg`, and lsopt's own `report`. The multipliers given count if
        `warm_start_init_point` is `yes`; those of the bounds follow from the others.
        """
        n, m, *_ = self.__engine.bounds
        for name, given in (("zl", zl), ("zu", zu)):
            _vector(given if np.size(given) else None, n, name, 0.0)
        multipliers = _vector(lagrange if np.size(lagrange) else None, m, "lagrange", 0.0)
        info = self.__engine.solve(_vector(x, n, "x", math.nan), multipliers)
        return info["x"], info

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Floats]:
        """Within `intermediate`: `x`, `g`, `mult_g`, `mult_x_L` and `mult_x_U`."""
        problem, point = self.__engine.current("get_current_iterate")
        factors = scaled and problem.scaling_factors
        return (point.scaled(factors) if factors else point)._asdict()

    def get_current_violations(self, scaled: bool = False) -> dict[str, Floats]:
        """Within `intermediate`: the residuals of the KKT conditions.

        The keys are `x_L_violation`, `x_U_violation`, `compl_x_L`, `compl_x_U`, `grad_lag_x`,
        `g_violation` and `compl_g`.
        """
        problem, point = self.__engine.current("get_current_violations")
        return points.violations(problem, point, problem.scaling_factors if scaled else None)

    def close(self) -> None:
        """Free what is kept for the next solve."""
        self.__engine.forget()


def _vector(given: Any, size: int, name: str, missing: float) -> Floats:
    try:
        values = np.full(size, missing) if given is None else np.array(given, np.float64).ravel()
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be real numbers, not {given!r:.80}") from None
    if len(values) != size:
        raise ModelError(f"{name} must have {size} entries, not {len(values)}")
    return values


class _Engine:
    def __init__(self, calls: Callbacks, bounds: core.Bounds) -> None:
        self._calls, self.bounds = calls, bounds
        self.given: dict[str, Any] = {}
        self.factors: core.ScalingFactors | None = None
        self._running: tuple[core.Problem, Request] | None = None
        self.forget()

    def forget(self) -> None:
        self._functions: IpoptFunctions | None = None
        self._cache: dict[Any, Any] = {}

    def current(self, asked: str) -> tuple[core.Problem, points.Point]:
        if not (self._running and (iterate := self._running[1].iterate)):
            raise RuntimeError(f"{asked} can only be called during a call to solve")
        return self._running[0], points.point_at(self._running[0], iterate.x, iterate.y)

    def solve(self, x: Floats, multipliers: Floats) -> dict[str, Any]:
        options = parse_options(self.given, stands_in=True)
        request = Request(writer_to([sys.stdout]), notes=[STANDS_IN])
        if options.uses_hessian and not self._calls.hessian:
            source = "differences of the gradients"
            if len(x) > MOST_DIFFERENCED:
                options = replace(options, hessian=usual_bfgs(len(x)))
                source = f"hessian={options.hessian}"
            request.notes.append(f"Using {source}: no hessian was given.")
        try:
            problem = self._problem(x, multipliers, options)
            self._running = problem, request
            if self._calls.intermediate:
                request.callback = _Intermediate(self._calls.intermediate, problem, request)
            with np.errstate(all="ignore"):
                return self._info(problem, options, request)
        except BadCallback as error:
            logging.getLogger("lsopt").error("cnsqp: %s", error)
            return self._refusal(x, error)
        finally:
            self._running = None

    def _problem(self, x: Floats, multipliers: Floats, options: Options) -> core.Problem:
        n, m, xl, xu, cl, cu = self.bounds
        jacobian = jacobian_structure(self._calls, n, m)
        hessian = hessian_structure(self._calls, n) if options.uses_hessian else None
        last = self._functions.structures if self._functions else (None, None)
        is_alike = jacobian.is_like(last[0]) and (
            hessian.is_like(last[1]) if hessian else not last[1]
        )
        if not (self._functions and is_alike):
            self._functions, self._cache = IpoptFunctions(self._calls, jacobian, hessian), {}
        problem = core.Problem(self._functions, x, xl, xu, cl, cu, cache=self._cache)
        problem.has_start = np.ones(n, np.bool_)
        if self.factors and options.scaling == "user":
            problem.maximize = self.factors.objective < 0
            problem.scaling_factors = self.factors._replace(objective=abs(self.factors.objective))
        problem = validated(with_objective_factor(problem, options), options)
        self._functions.begin(problem.xl, problem.xu)
        if options.warm_start == "yes":
            problem.multipliers = problem.sense * multipliers
        return problem

    def _info(self, problem: core.Problem, options: Options, request: Request) -> dict[str, Any]:
        result = solve(problem, options, request)
        if request.interrupted:
            raise KeyboardInterrupt
        info = points.info_of(problem, result)
        if result.report.status is Status.stopped and (last := request.iterate):
            # The caller has asked to stop here, and not at the best point.
            info |= points.point_at(problem, last.x, last.y)._asdict()
            info["obj_val"] = problem.functions.objective(last.x)
        return info

    def _refusal(self, x: Floats, error: BadCallback) -> dict[str, Any]:
        n, m, *_ = self.bounds
        point = points.Point(x, np.full(m, np.nan), np.zeros(m), np.zeros(n), np.zeros(n))
        ending = {"status": error.code, "status_msg": str(error).encode(), "report": None}
        return point._asdict() | {"obj_val": math.nan} | ending


class _Intermediate:
    """Calls `intermediate`. The dual step is the primal one, and no trials are counted."""

    def __init__(self, function: Any, problem: core.Problem, request: Request) -> None:
        self._function, self._problem, self._request = function, problem, request
        self._last: Floats | None = None

    def __call__(self, record: Record, x: Floats) -> bool:
        iterate, problem = self._request.iterate, self._problem
        assert iterate  # the journal shows it before each call
        move = 0.0 if self._last is None else max_norm(x - self._last)
        self._last = x.copy()
        answer = self._function(
            int(iterate.is_restoration),
            record.iteration,
            record.objective,
            max_norm(problem.violation(problem.functions.constraints(x))),
            max(record.stationarity, record.complementarity),
            iterate.mu,
            move / iterate.step if iterate.step else move,
            iterate.correction,
            iterate.step,
            iterate.step,
            0,
        )
        return answer is not None and not answer
