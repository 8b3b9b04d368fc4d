"""From an .nl file to a Problem."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from lsopt.arrays import Floats
from lsopt.autodiff.compiled import CompiledFunctions
from lsopt.autodiff.overflow import without_overflow
from lsopt.core.problem import OBJECTIVE, Names, Problem, ScalingFactors
from lsopt.errors import ModelError, NlFileError
from lsopt.nl.header import MAX_BYTES
from lsopt.nl.reader import CONSTRAINTS, OBJECTIVES, VARIABLES, NlModel, parse_nl
from lsopt.runtime.streams import decoded


def read_nl(path: Path) -> NlModel:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise NlFileError(f"{path} is larger than the limit of 2 GiB")
        return parse_nl(path.read_bytes(), str(path))
    except OSError as error:
        raise NlFileError(f"cannot read {path}: {error.strerror}") from None


def names_beside(path: Path, m: int) -> Names:
    """The names in the .col and .row files; numbered ones where those have none."""
    column, row = _lookup(path.with_suffix(".col")), _lookup(path.with_suffix(".row"))
    return Names(
        variable=lambda j: column(j) or f"v{j}",
        constraint=lambda i: (row(m) or "the objective") if i == OBJECTIVE else (row(i) or f"c{i}"),
    )


def _lookup(path: Path) -> Callable[[int], str]:
    @cache
    def lines() -> list[str]:
        try:
            data = path.read_bytes()
        except OSError:
            return []
        text = decoded(data, "backslashreplace")
        return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")

    return lambda index: lines()[index].strip() if index < len(lines()) else ""


def to_problem(model: NlModel, names: Names) -> Problem:
    if (VARIABLES, "sosno") in model.suffixes or (VARIABLES, "sos") in model.suffixes:
        raise ModelError("the model has SOS constraints, which cnsqp does not take")
    functions = CompiledFunctions(without_overflow(model.graph))
    return Problem(
        functions,
        model.x0,
        model.xl,
        model.xu,
        model.cl,
        model.cu,
        maximize=model.maximize,
        is_simulation=functions.has_constant_objective and not model.complementarity,
        names=names,
        integers=model.header.integers,
        scaling_factors=_scales(model),
        complementarity=model.complementarity,
        has_start=model.has_start,
        multipliers=_multipliers(model),
        lifted=functions.lift,
    )


def _scales(model: NlModel) -> ScalingFactors | None:
    given = [
        model.suffixes.get((k, "scaling_factor")) for k in (OBJECTIVES, VARIABLES, CONSTRAINTS)
    ]
    if all(factors is None for factors in given):
        return None

    def complete(factors: Floats | None, size: int) -> Floats:
        """AMPL leaves out a suffix value of zero, so zero means none."""
        return np.ones(size) if factors is None else np.where(factors == 0, 1.0, np.abs(factors))

    objective, variables, constraints = map(complete, given, (1, model.header.n, model.header.m))
    return ScalingFactors(float(objective[0]) if len(objective) else 1.0, variables, constraints)


def _multipliers(model: NlModel) -> Floats | None:
    """Bound multipliers follow from the duals, so their suffixes only mark a warm start."""
    if model.duals is not None:
        return model.duals if model.maximize else -model.duals
    marked = any((VARIABLES, f"ipopt_z{side}_in") in model.suffixes for side in "LU")
    return np.zeros(model.header.m) if marked else None
