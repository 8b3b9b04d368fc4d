"""`lsopt.solve_blocks`."""

import logging
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

from lsopt.analysis.sensitivity import DOUBTFUL
from lsopt.arrays import Floats
from lsopt.blocks import error_bars
from lsopt.blocks.across import check_options
from lsopt.blocks.job import BlockJob, checked_names, checked_weights, component_names
from lsopt.blocks.run import RankAnswer, agreed, answer, solved_here
from lsopt.blocks.solution import BlockValues, solved_model
from lsopt.errors import InputError, ModelError
from lsopt.options import parse_options
from lsopt.result import BlockResult, Status

_Covariance = Callable[[error_bars.Question], Floats]


def solve_blocks(
    build: Callable[[Any], Any],
    names: Iterable[Hashable],
    shared: Iterable[str] | Callable[[Any, Any], Mapping[Any, Any]] | None = None,
    weights: Mapping[Any, float] | Callable[[Any], float] | None = None,
    data: Callable[[Any], Mapping[str, Any]] | None = None,
    outputs: Iterable[str] | None = None,
    options: Mapping[str, Any] | None = None,
    workers: Any = None,
    *,
    tee: bool = False,
    progress: bool = True,
) -> BlockResult:
    """Optimise the weighted sum of the objectives of the models `build(name)`.

    `shared` lists the variables that they have in common, by name, or `shared(model, name)` maps
    keys to variables; equal keys are one variable. With `data(name)`, which gives values for
    mutable Params by name, one block is built and the others are copies. `outputs` names the
    components in `result.values`, by default every variable. `workers` is a number of local
    processes, or an mpi4py communicator.
    """
    if isinstance(data, Mapping):
        data = data.__getitem__
    for role, function in ("build", build), ("data", data or build):
        if not callable(function) or hasattr(function, "ctype"):
            raise InputError(f"{role} must be a function of a block's name")
    is_rule = shared is None or callable(shared) and not hasattr(shared, "ctype")
    job = BlockJob(
        build,
        names := checked_names(names),
        shared if is_rule else component_names("shared", shared),  # type: ignore[arg-type]
        None if weights is None else checked_weights(weights, names),
        data,
        None if outputs is None else component_names("outputs", outputs),
        parse_options(options or {}),
        tee,
        progress,
    )
    found, covariance = _solved(job, workers)
    if found.report.status is not Status.optimal and not getattr(workers, "rank", 0):
        logging.getLogger("lsopt").warning("cnsqp: %s", found.report.message)
    values = BlockValues(found.solutions) if found.outputs is None else found.outputs
    return BlockResult(found.report, found.shared, values, _Blocks(job, found, covariance))


def _solved(job: BlockJob, workers: Any) -> tuple[RankAnswer, _Covariance]:
    if hasattr(workers, "Allgather"):
        if workers.size > 1:
            return _on_communicator(job, workers)
    elif workers is not None:
        if isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1:
            text = f"workers must be a number from 1 or an mpi4py communicator, not {workers!r}"
            raise InputError(text)
        if (count := min(int(workers), len(job.names))) > 1:
            return _on_workers(job, count)
    solved = solved_here(job)
    return answer(job, solved, with_all_blocks=True), partial(error_bars.covariance, solved)


def _on_communicator(job: BlockJob, communicator: Any) -> tuple[RankAnswer, _Covariance]:
    from lsopt.blocks.mpi import MpiTeam

    check_options(job.options)
    team = MpiTeam(communicator)
    solved = team.run(lambda: solved_here(agreed(job)))
    found = team.run(lambda: answer(job, solved, with_all_blocks=job.outputs is None))
    return found, lambda question: team.run(lambda: error_bars.covariance(solved, question))


def _on_workers(job: BlockJob, count: int) -> tuple[RankAnswer, _Covariance]:
    """The workers end with the call, so for error bars new ones repeat the solve."""
    from lsopt.blocks.workers import on_workers

    check_options(job.options)
    found = on_workers(count, partial(_answer, job))
    quiet = replace(job, tee=False)
    objective = found.report.objective
    return found, lambda question: on_workers(count, partial(_again, quiet, objective, question))


def _answer(job: BlockJob) -> RankAnswer:
    return answer(job, solved_here(job), with_all_blocks=True)


def _again(job: BlockJob, objective: float, question: error_bars.Question) -> Floats:
    report = (solved := solved_here(job)).result.report
    if report.status.success and not math.isclose(report.objective, objective, rel_tol=DOUBTFUL):
        raise ModelError("the blocks have changed since they were solved; solve them again first")
    return error_bars.covariance(solved, question)


class _Blocks:
    def __init__(self, job: BlockJob, found: RankAnswer, covariance: _Covariance) -> None:
        self._job = job
        self._solutions = found.solutions
        self._covariance = covariance

    def model(self, name: Hashable) -> Any:
        if name not in self._job.names:
            raise InputError(f"there is no block {name!r}")
        if name not in self._solutions:
            raise InputError(f"with outputs, only the rank that solved {name} has its solution")
        return solved_model(self._job, name, self._solutions[name])

    def covariance(self, variables: Any, observations: float | None, hessian: str) -> Floats:
        return self._covariance(error_bars.Question(variables, observations, hessian))
