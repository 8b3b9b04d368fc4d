"""Which method runs, and what is tried after it fails."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats
from lsopt.errors import ModelError, OptionError
from lsopt.methods import Method, Route, descent, feasible
from lsopt.methods.interior import interior
from lsopt.methods.interior.square import by_blocks, is_square, newton
from lsopt.options import Options
from lsopt.parts.start import perturbed
from lsopt.problem import Problem

WARM_BUDGET, RETRY_DAMPING, RETRY_PERTURBATION = 30, 0.1, 1e-2
MOST_RETRIES = 3
METHODS = {"interior": Method(interior), **descent.METHODS, **feasible.METHODS}


class Passed(NamedTuple):
    """The best point so far."""

    x: Floats
    is_feasible: bool


@dataclass
class Attempt:
    problem: Problem  # in the model's units
    options: Options
    reason: str
    budget: float = math.inf  # iterations, after which the next attempt gets its turn
    impatient: bool = False  # whether slow progress ends it too
    shortcut: Method | None = None  # a first phase of the general engine, for an easy case
    has_rival: bool = False  # the general engine is next, so short steps are reason enough to stop

    @property
    def title(self) -> str:
        return self.options.method + (", as printed" if self.options.variant == "printed" else "")

    @property
    def method(self) -> Method:
        return self.shortcut or METHODS[self.options.method]


def keeps_feasible(options: Options) -> bool:
    if options.feasible and options.method not in ("auto", *feasible.METHODS):
        choices = ", ".join(feasible.METHODS)
        raise OptionError(
            f"method={options.method} cannot keep feasible=yes; use auto or {choices}"
        )
    return options.feasible or options.method in feasible.METHODS


def _route(problem: Problem, options: Options) -> Route:
    if options.method != "auto":
        if misfit := METHODS[options.method].misfit(problem, options):
            raise ModelError(f"method={options.method} cannot solve this model: {misfit}")
        return Route(options, "as requested")
    families = (feasible,) if options.feasible else (descent, feasible)
    for family in families:
        if route := family.route(problem, options):
            return route
    return Route(replace(options, method="interior"), "the general engine")


def attempts(
    problem: Problem, sizes: Floats, options: Options, best: Callable[[], Passed]
) -> Iterator[Attempt]:
    """A named method is never replaced by another; `auto` falls back on the general engine."""
    route, cold = _route(problem, options), replace(problem, multipliers=None)
    is_general = route.options.method == "interior"
    if is_general:
        yield from _shortcuts(problem, route)
    may_retry = is_general or (options.method == "auto" and not options.feasible)
    retries = options.retries if may_retry else 0
    # The feasible methods check whether the start is the solution.
    first = problem if route.options.method in feasible.METHODS else cold
    has_rival = retries > 0 and not is_general
    budget = route.budget if has_rival else math.inf
    yield Attempt(
        first,
        route.options,
        route.reason,
        budget,
        retries > 0,
        has_rival=has_rival and route.options.uses_hessian,
    )
    general = replace(options, method="interior")
    if has_rival:
        yield Attempt(cold, general, "the general engine, from the start", impatient=True)
    retries = min(retries, MOST_RETRIES if problem.m else MOST_RETRIES - 1)
    for left, attempt in zip(
        range(retries)[::-1], _retries(cold, sizes, general, best), strict=False
    ):
        yield replace(attempt, impatient=left > 0)


def _shortcuts(problem: Problem, route: Route) -> Iterator[Attempt]:
    """What the general engine tries before a cold start."""
    options, known = route.options, problem.multipliers
    if known is None and options.warm_start == "yes":
        known = np.zeros(problem.m)
    if is_square(problem) and not options.elastic:
        reason = f"{route.reason}, with Newton's steps on the equations"
        yield Attempt(problem, options, reason, shortcut=Method(newton))
        if np.count_nonzero(problem.cl == problem.cu) == problem.n > 1:
            yield Attempt(problem, options, "block by block", shortcut=Method(by_blocks))
    elif known is not None and options.warm_start != "no":
        warm = replace(problem, multipliers=known)
        yield Attempt(warm, options, f"{route.reason}, from a warm start", WARM_BUDGET)


def _retries(
    problem: Problem, sizes: Floats, options: Options, best: Callable[[], Passed]
) -> Iterator[Attempt]:
    # Many failures are a drift along a flat valley, which the barrier of a lone bound drives.
    options = replace(options, bound_damping=max(options.bound_damping, RETRY_DAMPING))
    strategy = "monotone" if options.mu_strategy == "adaptive" else "adaptive"
    other_mu = replace(options, mu_strategy=strategy)

    def from_best() -> Attempt:
        return Attempt(
            replace(problem, x0=best().x), other_mu, f"from the best point, with {strategy} mu"
        )

    if is_promising := best().is_feasible:
        yield from_best()
    if problem.m:
        rows = "exact" if options.elastic else "elastic"
        yield Attempt(problem, replace(options, elastic=not options.elastic), f"with {rows} rows")
    nearby = replace(problem, x0=sizes * perturbed(problem.x0 / sizes, RETRY_PERTURBATION))
    yield Attempt(nearby, other_mu, f"from a perturbed start, with {strategy} mu")
    if not is_promising:
        yield from_best()
