"""Solve or check an .nl file."""

from pathlib import Path

import numpy as np

from lsopt.core.problem import Problem
from lsopt.core.solution import Result
from lsopt.driver.prepare import validated, with_objective_factor
from lsopt.driver.request import Request
from lsopt.errors import InputError
from lsopt.nl.load import names_beside, read_nl, to_problem
from lsopt.nl.reader import NlModel
from lsopt.nl.sol import write_sol
from lsopt.options import Options
from lsopt.result import ModelCheck
from lsopt.runtime.records import replace
from lsopt.solving.solve import solve
from lsopt.version import VERSION


def _read(path: Path, options: Options) -> tuple[NlModel, Problem]:
    model = read_nl(path)
    if model.function_names:
        from lsopt.external.library import from_environment

        graph = model.graph
        graph.functions.extend(from_environment(model.function_names))
    problem = to_problem(model, names_beside(path, model.header.m))
    return model, with_objective_factor(problem, options)


def check_file(path: Path, options: Options) -> ModelCheck:
    from lsopt.explain.check import checked

    with np.errstate(all="ignore"):
        problem = _read(path, options)[1]
        return checked(validated(problem, replace(options, relax_integers=True)))


def solve_file(
    path: Path, options: Options, request: Request, solution: Path | None
) -> tuple[Problem, Result]:
    model, problem = _read(path, options)
    request.usage.spend("model", request.elapsed())
    result = solve(problem, options, request)
    if solution:
        try:
            suffixes = result.variable_suffixes(problem)
            write_sol(solution, model.header, f"cnsqp {VERSION}", result, suffixes)
        except OSError as error:
            raise InputError(f"cannot write {solution}: {error.strerror}") from None
    return problem, result
