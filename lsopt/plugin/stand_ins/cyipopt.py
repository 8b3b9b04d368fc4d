"""For `cyipopt`. PyNumero's library is needed only to hand the user one of its NLP objects."""

import inspect
from inspect import Parameter
from typing import Any

import numpy as np
from pyomo.contrib.pynumero.algorithms.solvers.cyipopt_solver import PyomoCyIpoptSolver
from pyomo.contrib.pynumero.asl import AmplInterface
from pyomo.core import Objective, Suffix
from pyomo.opt import SolverResults

from lsopt.compiling.survey import active_parts, survey
from lsopt.explain.ipopt_codes import RETURN_CODES
from lsopt.plugin.stand_ins.ipopt import LegacyStandIn

_NEWER_CALLBACK = 13  # arguments; the older form lacks the second


class _Engine(LegacyStandIn):
    name = "cyipopt"
    last: Any = None

    def _run(self, *arguments: Any) -> Any:
        self.last = super()._run(*arguments)
        return self.last


class CyIpoptStandIn(PyomoCyIpoptSolver):
    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self._engine = _Engine()

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return self._engine.version()[:3]

    def solve(self, model: Any, **keywords: Any) -> Any:
        config = self.config(keywords, preserve_implicit=True)
        engine = self._engine
        watch = config.intermediate_callback
        nlp = _Nlp(model) if config.return_nlp or watch and AmplInterface.available() else None
        engine.halts_on_evaluation_error = bool(config.halt_on_evaluation_error)
        results = engine.solve(
            model,
            tee=config.tee,
            options=config.options.value(),
            load_solutions=config.load_solutions,
            callback=watch and (lambda iterate: _asks_to_stop(watch, iterate, nlp)),
            suffixes=["dual", "ipopt_z[LU]_out"],
        )
        done = engine.last
        engine.last = None
        results.solver.return_code = RETURN_CODES[results.report.status.name]
        results.solver.wallclock_time = results.solver.time
        sense = int(done.objectives[0].sense) if done.objectives else 1
        if done.has_point:
            if config.load_solutions and done.loader.box_duals():
                _load_box_duals(model, done.loader)
            else:
                _with_ipopts_own_signs(results, done.loader, sense)
            if nlp:
                nlp.move_to_solution(done.loader, sense)
        return (results, nlp.pynumero) if nlp and config.return_nlp else results


def _with_ipopts_own_signs(results: SolverResults, loader: Any, sense: int) -> None:
    """cyipopt converts the multipliers only as it loads a model with a grey box. MindtPy counts on
    that.
    """
    signs = {"dual": -sense, "ipopt_zL_out": sense, "ipopt_zU_out": -sense}
    if len(results.solution):
        solution = results.solution(0)
        for entry in (*solution.constraint.values(), *solution.variable.values()):
            for name in entry:
                entry[name] *= signs.get("dual" if name == "Dual" else name, 1)
        return
    for suffix in loader.import_suffixes():
        if sign := signs.get(suffix.local_name):
            suffix.update([(part, sign * number) for part, number in suffix.items()])


def _box_duals(loader: Any) -> list[tuple[Any, dict[str, float]]]:
    """Under PyNumero's names for the constraints."""
    found = []
    for box, duals in loader.box_duals():
        external = box.get_external_model()
        outputs = (f"output_constraints[{name}]" for name in external.output_names())
        names = (f"{box.name}.{k}" for k in (*external.equality_constraint_names(), *outputs))
        found.append((box, dict(zip(names, duals.tolist(), strict=True))))
    return found


def _load_box_duals(model: Any, loader: Any) -> None:
    if isinstance(suffix := model.component("dual"), Suffix) and suffix.import_enabled():
        for box, duals in _box_duals(loader):
            suffix.set_value(box, duals, expand=False)


class _Nlp:
    def __init__(self, model: Any) -> None:
        from pyomo.common.modeling import unique_component_name
        from pyomo.contrib.pynumero.interfaces import pyomo_grey_box_nlp, pyomo_nlp

        boxes = survey(model).boxes
        name = unique_component_name(model, "_obj")
        has_goal = any(box.get_external_model().has_objective() for box in boxes)
        if not (has_goal or active_parts(model, Objective)):  # PyNumero insists on one
            model.add_component(name, Objective(expr=0.0))
        try:
            kind = pyomo_grey_box_nlp.PyomoNLPWithGreyBoxBlocks if boxes else pyomo_nlp.PyomoNLP
            self.pynumero = nlp = kind(model)
        finally:
            model.del_component(name)
        self._variables = nlp._pyomo_model_var_datas if boxes else nlp.get_pyomo_variables()

    def move_to(self, value_of: Any) -> None:
        self.pynumero.set_primals(np.array([value_of(v) for v in self._variables], float))

    def move_to_solution(self, loader: Any, sense: int) -> None:
        self.move_to(loader.get_vars(self._variables).get)
        duals = {constraint.name: dual for constraint, dual in loader.get_duals().items()}
        for _, named in _box_duals(loader):
            duals |= named
        names = self.pynumero.constraint_names()
        self.pynumero.set_duals(np.array([-sense * duals.get(name, 0.0) for name in names]))


def _asks_to_stop(watch: Any, iterate: Any, nlp: _Nlp | None) -> bool:
    """Ipopt's mu, step length, inertia correction and dual step are given as NaN."""
    if nlp:
        nlp.move_to(iterate.value)
    record = iterate._record
    unknown = float("nan")
    figures = 0, *record[:4], unknown, unknown, unknown, unknown, record.step, 0
    pynumero = nlp and nlp.pynumero
    objects = (pynumero, None) if _is_newer(watch) else (pynumero,)
    answer = watch(*objects, *figures)
    return answer is not None and not answer


def _is_newer(watch: Any) -> bool:
    """As PyNumero decides: by the positional parameters, and `*args` means the older form."""
    kinds = [parameter.kind for parameter in inspect.signature(watch).parameters.values()]
    count = kinds.count(Parameter.POSITIONAL_ONLY) + kinds.count(Parameter.POSITIONAL_OR_KEYWORD)
    return count == _NEWER_CALLBACK and Parameter.VAR_POSITIONAL not in kinds
