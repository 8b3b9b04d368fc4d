"""`lsopt.solve_blocks`."""

import logging
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

from lsopt.arrays import Floats
from lsopt.blocks import error_bars
from lsopt.blocks.job import Job, checked_names, checked_weights, component_names
from lsopt.blocks.run import Answer, answer, solved_here
from lsopt.blocks.solution import Values, solved_model
from lsopt.errors import InputError
from lsopt.options import parse_options
from lsopt.result import BlockResult, Status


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
    job = Job(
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
    solved = solved_here(job)
    found = answer(job, solved, True)
    if found.report.status is not Status.optimal:
        logging.getLogger("lsopt").warning("cnsqp: %s", found.report.message)
    values = Values(found.solutions) if found.outputs is None else found.outputs
    blocks = _Blocks(job, found, lambda question: error_bars.covariance(solved, question))
    return BlockResult(found.report, found.shared, values, blocks)


class _Blocks:
    def __init__(
        self, job: Job, found: Answer, covariance: Callable[[error_bars.Question], Floats]
    ) -> None:
        self._job, self._solutions, self._covariance = job, found.solutions, covariance

    def model(self, name: Hashable) -> Any:
        if name not in self._job.names:
            raise InputError(f"there is no block {name!r}")
        if name not in self._solutions:
            raise InputError(f"with outputs, only the rank that solved {name} has its solution")
        return solved_model(self._job, name, self._solutions[name])

    def covariance(self, variables: Any, observations: float | None, hessian: str) -> Floats:
        return self._covariance(error_bars.Question(variables, observations, hessian))
