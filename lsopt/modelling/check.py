"""`lsopt.check`: what is wrong with a Pyomo model, found without solving it."""

from typing import Any

import numpy as np
from pyomo.core import Var

from lsopt.compiling.compiled import CompiledModel
from lsopt.compiling.survey import every_block, refuse_unless_model, stored_members
from lsopt.core.monitor import Usage
from lsopt.driver.prepare import validated
from lsopt.explain.check import checked, unused_variable
from lsopt.explain.diagnosis import MOST_FOUND
from lsopt.options import Options
from lsopt.plugin.solver import Cnsqp
from lsopt.result import ModelCheck


def check(model: Any) -> ModelCheck:
    """Look for the common mistakes in a Pyomo model, without solving or changing it.

    The result has `degrees_of_freedom`, `equations`, `unknowns` and `findings`, and prints as a
    short report. It finds over- and under-determined parts, equations that depend on each other,
    unused variables, a start at which the model is undefined, and badly scaled constraints.
    """
    refuse_unless_model(model)
    compiled = CompiledModel(model, Cnsqp.CONFIG.writer_config)
    problem = compiled.problem(model, is_new=True)
    unused = _unused(model, compiled)
    left_out = [unused_variable(variable.name) for variable in unused[:MOST_FOUND]]
    left_out += compiled.fixed_outside_bounds()
    with np.errstate(all="ignore"):
        problem = validated(problem, Options(relax_integers=True))
        if not (boxes := compiled.grey_boxes(problem, Usage(), halts=False)):
            return checked(problem, left_out, len(unused))
        from lsopt.compiling.grey_boxes import leave_at
        from lsopt.external.boxed import with_grey_boxes

        try:
            return checked(with_grey_boxes(problem, boxes), left_out, len(unused))
        finally:
            leave_at(boxes, problem.x0)


def _unused(model: Any, compiled: CompiledModel) -> list[Any]:
    """The variables of active blocks that are neither fixed nor written."""
    written = set(map(id, compiled.variables))
    found = {}
    for component in model.component_objects(Var, active=True, descend_into=every_block(model)):
        for variable in stored_members(component):
            if id(variable) not in written and not variable.fixed:
                found[id(variable)] = variable
    return list(found.values())
