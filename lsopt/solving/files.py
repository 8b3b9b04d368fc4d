"""Solve an .nl file."""

from pathlib import Path

from lsopt.core.problem import Problem
from lsopt.core.solution import Result
from lsopt.driver.prepare import with_objective_factor
from lsopt.driver.request import Request
from lsopt.errors import InputError
from lsopt.nl.load import names_beside, read_nl, to_problem
from lsopt.nl.sol import write_sol
from lsopt.options import Options
from lsopt.solving.solve import solve
from lsopt.version import VERSION


def solve_file(
    path: Path, options: Options, request: Request, write_solution: bool
) -> tuple[Problem, Result]:
    model = read_nl(path)
    if model.function_names:
        from lsopt.external.library import from_environment

        graph = model.graph
        graph.functions.extend(from_environment(model.function_names))
    problem = with_objective_factor(to_problem(model, names_beside(path, model.header.m)), options)
    request.usage.spend("model", request.elapsed())
    result = solve(problem, options, request)
    if write_solution:
        try:
            suffixes = result.variable_suffixes(problem)
            write_sol(path.with_suffix(".sol"), model.header, f"cnsqp {VERSION}", result, suffixes)
        except OSError as error:
            raise InputError(f"cannot write {path.with_suffix('.sol')}: {error.strerror}") from None
    return problem, result
