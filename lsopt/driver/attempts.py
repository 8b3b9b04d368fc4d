"""Which method runs, and what is tried after it fails."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto

from lsopt.core.problem import Problem
from lsopt.errors import ModelError, OptionError
from lsopt.methods import Method, Route, descent, feasible
from lsopt.methods.interior import interior
from lsopt.methods.interior.fit import Fit, definitions
from lsopt.methods.interior.square import by_blocks, is_square, newton
from lsopt.options import Options
from lsopt.runtime import ranks

WARM_BUDGET, RETRY_DAMPING = 30, 0.1
METHODS = {"interior": Method(interior), **descent.METHODS, **feasible.METHODS}


class Start(Enum):
    GIVEN = auto()
    WARM = auto()  # the same, with the given multipliers, or zeros
    BEST = auto()  # of the points so far
    PERTURBED = auto()


@dataclass(frozen=True)
class Attempt:
    options: Options
    reason: str
    start: Start = Start.GIVEN
    budget: float = math.inf  # iterations, after which the next attempt gets its turn
    impatient: bool = False  # whether slow progress ends it too
    shortcut: Method | None = None  # a first phase of the general engine, for an easy case
    has_rival: bool = False  # the general engine is next, so short steps are reason enough to stop
    may_turn_feasible: bool = False  # if the model keeps being undefined beyond a row
    in_own_units: bool = False  # the user's, in place of the sizes from the start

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
    for family in families if ranks.size() == 1 else ():
        if route := family.route(problem, options):
            return route
    return Route(replace(options, method="interior"), "the general engine")


def first_attempts(problem: Problem, options: Options) -> Iterator[Attempt]:
    """A named method is never replaced by another; `auto` falls back on the general engine."""
    route = _route(problem, options)
    chosen, may_retry = Attempt(route.options, route.reason), options.retries > 0
    # The feasible methods check whether the start is the solution.
    if route.options.method in feasible.METHODS and problem.multipliers is not None:
        chosen = replace(chosen, start=Start.WARM)
    if route.options.method == "interior":
        yield from _shortcuts(problem, route)
        yield replace(chosen, impatient=may_retry)
    elif not may_retry or options.method != "auto" or options.feasible:
        yield chosen
    else:
        has_rival, general = route.options.uses_hessian, replace(options, method="interior")
        yield replace(chosen, budget=route.budget, impatient=True, has_rival=has_rival)
        yield Attempt(general, "the general engine, from the start", impatient=True)


def _shortcuts(problem: Problem, route: Route) -> Iterator[Attempt]:
    """What the general engine tries before a cold start."""
    options = route.options
    if is_square(problem) and not options.elastic:
        reason = f"{route.reason}, with Newton's steps on the equations"
        yield Attempt(options, reason, shortcut=Method(newton))
        if ranks.count(problem.cl == problem.cu) == problem.whole_n() > 1:
            yield Attempt(options, "block by block", shortcut=Method(by_blocks))
        return
    is_known = problem.multipliers is not None
    if options.warm_start == "yes" or is_known and options.warm_start != "no":
        yield Attempt(options, f"{route.reason}, from a warm start", Start.WARM, WARM_BUDGET)
    if options.hessian == "exact" and not options.elastic and (defined := definitions(problem)):
        reason = f"{route.reason}, with Gauss-Newton steps for a fit"
        yield Attempt(options, reason, impatient=True, shortcut=Method(Fit(defined).run))


def in_own_units(failed: Attempt) -> Attempt:
    return replace(failed, reason="in the model's own units", start=Start.GIVEN, in_own_units=True)


def retries(problem: Problem, failed: Attempt, has_feasible_point: bool) -> list[Attempt]:
    """What follows the last of the first attempts."""
    options = failed.options
    if options.method != "interior":
        return []
    # Many failures are a drift along a flat valley, which the barrier of a lone bound drives.
    damped = replace(options, bound_damping=max(options.bound_damping, RETRY_DAMPING))
    strategy = "monotone" if options.mu_strategy == "adaptive" else "adaptive"
    other_mu = replace(damped, mu_strategy=strategy)
    attempts = [Attempt(other_mu, f"from a perturbed start, with {strategy} mu", Start.PERTURBED)]
    if problem.whole_m():
        other_rows = replace(damped, elastic=not options.elastic)
        rows = "elastic" if other_rows.elastic else "exact"
        attempts.insert(0, Attempt(other_rows, f"with {rows} rows"))
    from_best = Attempt(other_mu, f"from the best point, with {strategy} mu", Start.BEST)
    attempts = [from_best, *attempts] if has_feasible_point else [*attempts, from_best]
    allowed = attempts[: options.retries]
    return [replace(attempt, impatient=attempt is not allowed[-1]) for attempt in allowed]
