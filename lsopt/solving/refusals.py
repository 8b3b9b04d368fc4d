"""What a search over integers, or from several starts, cannot be combined with."""

from lsopt.arrays import Indices
from lsopt.core.problem import Problem
from lsopt.driver.request import Request
from lsopt.errors import ModelError, OptionError
from lsopt.options import Options
from lsopt.runtime import ranks
from lsopt.runtime.listing import listed


def free_integers(problem: Problem) -> Indices:
    integers = problem.integers
    return integers[problem.xl[integers] != problem.xu[integers]] if len(integers) else integers


def refuse_what_cannot_be_searched(problem: Problem, options: Options, request: Request) -> None:
    if options.starts > 1 and ranks.size() > 1:
        raise OptionError("starts does not work across ranks")
    if options.relax_integers or not len(free := free_integers(problem)):
        return
    if not request.takes_integers:
        cause = "only a plain solve by the name cnsqp takes integers"
    elif problem.complementarity:
        cause = "integers cannot be combined with complementarity conditions"
    elif options.method not in ("auto", "interior"):
        cause = f"method={options.method} solves continuous models"
    elif options.feasible:
        cause = "feasible=yes is for continuous models"
    else:
        return
    names = listed(free.tolist(), problem.names.variable, 5)
    raise ModelError(
        f"{cause}, and these variables are integer or binary: {names}. "
        "Fix them, or set the option relax_integers=yes to treat them as continuous."
    )
