"""The methods by name, and the choice that `method=auto` makes."""

from lsopt.core.problem import Problem
from lsopt.errors import ModelError, OptionError
from lsopt.methods import Method, Route, Takes, descent, feasible
from lsopt.methods.interior import interior
from lsopt.options import Options
from lsopt.runtime import ranks
from lsopt.runtime.records import replace

INTERIOR = Method(interior, takes=Takes.RESTATEMENTS)
METHODS = {"interior": INTERIOR, **descent.METHODS, **feasible.METHODS}


def declared(options: Options) -> Method:
    """The named method. For `auto`, the one that it falls back on."""
    if options.is_auto:
        return METHODS[feasible.USUAL] if options.feasible else INTERIOR
    method = METHODS[options.method]
    if options.feasible and not method.keeps_feasible:
        choices = ", ".join(feasible.METHODS)
        raise OptionError(
            f"method={options.method} cannot keep feasible=yes; use auto or {choices}"
        )
    return method


def keeps_feasible(options: Options) -> bool:
    return declared(options).keeps_feasible


def takes_restatements(options: Options) -> bool:
    return declared(options).takes_restatements


def route(problem: Problem, options: Options) -> Route:
    if not options.is_auto:
        if refusal := declared(options).refusal(problem, options):
            raise ModelError(f"method={options.method} cannot solve this model: {refusal}")
        return Route(options, "as requested")
    families = (feasible,) if options.feasible else (descent, feasible)
    for family in families if ranks.size() == 1 else ():
        if found := family.route(problem, options):
            return found
    return Route(replace(options, method="interior"), "the interior-point method")
