"""The worker's side of a sweep: one compiled copy of the model, solved case after case."""

import math
import pickle
import threading
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from lsopt.compiling.survey import every_block
from lsopt.plugin.solver import Cnsqp
from lsopt.result import Outcome as Outcome  # stored results may name it by this module

_local = threading.local()


class Job(NamedTuple):
    token: str
    parts: bytes  # the model, the components that cases name, and the outputs
    options: dict[str, Any]
    seed: int


class Task(NamedTuple):
    case: dict[str, float]
    start: int


def failed(task: Task, error: BaseException) -> Outcome:
    return Outcome(*task, False, f"{type(error).__name__}: {error}", math.nan, {}, None)


class _Copy:
    def __init__(self, job: Job) -> None:
        self.job = job
        self.model, self.components, wanted = pickle.loads(job.parts)
        # A start from the last case would make the answers depend on who solved what.
        options = {"threads": 1, **job.options, "warm_start": "no"}
        self.solver = Cnsqp(
            solver_options=options, load_solutions=False, raise_exception_on_nonoptimal_result=False
        )
        blocks = every_block(self.model)
        self.variables = list(self.model.component_data_objects(pyo.Var, descend_into=blocks))
        self.first_values = [variable.value for variable in self.variables]
        wanted = self.variables if wanted is None else wanted
        members = [m for c in wanted for m in (c.values() if c.is_indexed() else [c])]
        self.outputs = {member.name: member for member in members}

    def solve(self, task: Task) -> Outcome:
        changed = [(self.components[name], number) for name, number in task.case.items()]
        before = [(component, component._value) for component, _ in changed]
        try:
            for component, number in changed:
                component.set_value(number)
            if task.start:
                self._randomise(np.random.default_rng([self.job.seed, task.start]))
            results = self.solver.solve(self.model)
            values = {}
            if results.solution_loader.get_number_of_solutions():
                results.solution_loader.load_vars()
                values = {
                    name: pyo.value(member, exception=False)
                    for name, member in self.outputs.items()
                }
            report = results.report
            return Outcome(
                *task, report.status.success, report.message, report.objective, values, report
            )
        finally:
            for component, number in before:
                component._value = number
            for variable, number in zip(self.variables, self.first_values, strict=True):
                variable.set_value(number, skip_validation=True)

    def _randomise(self, rng: np.random.Generator) -> None:
        from lsopt.search.starts import range_of_starts

        is_free = [not variable.fixed for variable in self.variables]
        free = [variable for variable in self.variables if not variable.fixed]
        lower, upper = range_of_starts(
            np.array([v.value or 0.0 for v in free], float),
            np.array([v.lb if v.has_lb() else -np.inf for v in free], float),
            np.array([v.ub if v.has_ub() else np.inf for v in free], float),
        )
        start = lower + rng.random(len(is_free))[is_free] * (upper - lower)
        for variable, number in zip(free, start.tolist(), strict=True):
            variable.set_value(number, skip_validation=True)


def run_task(job: Job, task: Task, _submission: str) -> Outcome:
    """`_submission` is unique: Dask may answer equal arguments with an earlier run's failure."""
    try:
        if getattr(_local, "token", None) != job.token:
            _local.copy = _Copy(job)
            _local.token = job.token
        outcome: Outcome = _local.copy.solve(task)
    except Exception as error:
        return failed(task, error)
    return outcome
