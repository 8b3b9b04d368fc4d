"""`lsopt.minimize_ipopt`: cyipopt's conventions on `lsopt.minimize`."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult

from lsopt.arrays import Floats, Indices
from lsopt.callables.ipopt.functions import is_evaluation_error
from lsopt.callables.ipopt.points import info_of
from lsopt.callables.ipopt.problem import STANDS_IN, as_text
from lsopt.callables.minimize import minimized
from lsopt.callables.scipy_names import translated
from lsopt.core.problem import Problem
from lsopt.driver.prepare import validated
from lsopt.errors import ModelError
from lsopt.external.calls import Remembered
from lsopt.options import DEFAULTS


def minimize_ipopt(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    method: str | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[Any, Any] | None = None,
) -> OptimizeResult:
    """As `lsopt.minimize`, with the conventions of cyipopt's function of this name.

    `kwargs` go to `fun` and its derivatives, and a constraint's dict may have its own. Its `jac`
    may be True. Only a Hessian's lower triangle is read. `status` is Ipopt's code, `success` means
    that it is 0, and `info` is the dict of `lsopt.Problem.solve`.

    As in cyipopt, `info["g"]` and `info["mult_g"]` have a row for each equality and each finite
    side, restated as g(x) = 0 or g(x) ≥ 0. `v` has the multipliers of the constraints as given.
    """
    for name, given in (("kwargs", kwargs), ("options", options)):
        if not isinstance(given, Mapping | None):
            raise ModelError(f"{name} must be a dict, not {given!r:.80}")
    settings = {as_text(name): as_text(value) for name, value in (options or {}).items()}
    if (level := settings.pop("disp", None)) is not None:
        settings.setdefault("print_level", 5 if level is True else int(level))
    asked = translated({"method": method, "tol": tol, **settings})
    asked = asked._replace(notes=[STANDS_IN, *asked.notes], stands_in=True)
    if isinstance(constraints, Mapping) or not isinstance(constraints, Iterable):
        constraints = [] if constraints is None else [constraints]
    if isinstance(bounds, list | tuple) and len(bounds) == 2 and not any(map(np.ndim, bounds)):
        bounds = [bounds]  # for all the variables
    own = kwargs or {}
    derivatives = _bound(jac, own), _symmetric(_bound(hess, own)), _bound(hessp, own)
    blocks = [_constraint(c) if isinstance(c, Mapping) else c for c in constraints]
    found, problem, result = minimized(
        _bound(fun, own), np.ravel(x0), args, derivatives, bounds, blocks, callback, asked
    )
    with np.errstate(all="ignore"):
        problem = validated(problem, DEFAULTS)
        info = info_of(problem, result)
    if blocks:
        sizes = [len(multipliers) for multipliers in found.v[: len(blocks)]]
        info |= _restated(problem, sizes, info["g"], info["mult_g"])
    ending = {
        "status": info["status"],
        "success": not info["status"],
        "message": info["status_msg"],
    }
    return OptimizeResult(found, info=info, **ending)


def _restated(problem: Problem, sizes: list[int], g: Floats, mult_g: Floats) -> dict[str, Floats]:
    """The constraints' values and multipliers, for the rows of `_as_dicts`."""
    rows, signs = _as_dicts(problem, sizes)
    sides = np.where(signs > 0, problem.cl[rows], problem.cu[rows])
    multipliers = signs * mult_g[rows]
    is_of_other_side = (problem.cl < problem.cu)[rows] & (multipliers > 0)
    return {"g": signs * (g[rows] - sides), "mult_g": np.where(is_of_other_side, 0.0, multipliers)}


def _as_dicts(problem: Problem, sizes: list[int]) -> tuple[Indices, Floats]:
    """The rows and signs with which SciPy restates constraints as g(x) = 0 and g(x) ≥ 0.

    Each has its lower sides before its upper ones. If it also has equalities, those take its place,
    and its inequalities go to the end.
    """
    is_equality = problem.cl == problem.cu
    in_place: list[tuple[Indices, float]] = []
    at_end: list[tuple[Indices, float]] = []
    for rows in np.split(np.arange(problem.m), np.cumsum(sizes)[:-1]):
        equalities, others = rows[is_equality[rows]], rows[~is_equality[rows]]
        lower, upper = (others[np.isfinite(ends[others])] for ends in (problem.cl, problem.cu))
        in_place.append((equalities, 1.0))
        (at_end if len(equalities) else in_place).extend([(lower, 1.0), (upper, -1.0)])
    parts = in_place + at_end
    signs = [np.full(len(rows), sign) for rows, sign in parts]
    return np.concatenate([rows for rows, _ in parts]), np.concatenate(signs)


def _bound(function: Any, kwargs: Mapping[str, Any]) -> Any:
    """With these keywords. After an evaluation error, it returns its last result as NaN."""
    if not callable(function):
        return function
    last: list[Any] = []

    def call(*arguments: Any) -> Any:
        try:
            last[:] = [function(*arguments, **kwargs)]
        except ArithmeticError as error:
            if not (last and is_evaluation_error(error)):
                raise
            return _undefined(last[0])
        return last[0]

    return call


def _undefined(result: Any) -> Any:
    if isinstance(result, tuple):
        return tuple(map(_undefined, result))
    return result * np.nan if sparse.issparse(result) else np.full(np.shape(result), np.nan)


def _symmetric(hess: Any) -> Any:
    def call(*arguments: Any) -> Any:
        matrix = hess(*arguments)
        tril = sparse.tril if sparse.issparse(matrix) else np.tril
        matrix = matrix if sparse.issparse(matrix) else np.atleast_2d(matrix)
        return tril(matrix) + tril(matrix, -1).T

    return call if callable(hess) else hess


def _constraint(given: Mapping[str, Any]) -> dict[str, Any]:
    own = given.get("kwargs") or {}
    bound = {key: _bound(value, own) for key, value in given.items() if key != "kwargs"}
    bound["hess"] = _symmetric(bound.get("hess"))
    if bound.get("jac") is True and "fun" in bound:
        fun, args = bound["fun"], bound.pop("args", ())
        both = Remembered(lambda x: fun(x.copy(), *args), 1)
        bound |= {"fun": lambda x: both(x)[0], "jac": lambda x: both(x)[1]}
        if hess := bound["hess"]:
            bound["hess"] = lambda x, v: hess(x, v, *args)
    return bound
