"""What a model's export suffixes tell the solver: scaling factors and multipliers."""

import contextlib
import warnings
from enum import Enum, auto
from typing import Any

import numpy as np
from pyomo.core import Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.suffix import SuffixFinder

from lsopt.arrays import Floats
from lsopt.compiling.survey import every_block
from lsopt.core.problem import ScalingFactors
from lsopt.errors import ModelError


class Factors(Enum):
    """What a solve makes of the `scaling_factor` suffix."""

    unused = auto()  # but for the last digits: IDAES checks the residuals times the factors
    used = auto()
    offered = auto()  # Ipopt would not have read them, so one that is unusable is passed over


def active_suffixes(model: BlockData) -> list[Suffix]:
    """Outermost first."""
    return list(model.component_objects(Suffix, active=True, descend_into=every_block(model)))


def imported(suffixes: list[Suffix]) -> list[Suffix]:
    return [suffix for suffix in suffixes if suffix.import_enabled()]


def exported(suffixes: list[Suffix], name: str) -> list[Suffix]:
    return [s for s in suffixes if s.local_name == name and s.export_enabled() and len(s)]


def exported_numbers(model: BlockData, *groups: list[Any]) -> dict[tuple[int, str], Floats]:
    """By the place of the group and the suffix's name. A suffix that holds no numbers is left."""
    found = active_suffixes(model)
    tables = {}
    for name in dict.fromkeys(suffix.local_name for suffix in found):
        for kind, group in enumerate(groups):
            with contextlib.suppress(TypeError, ValueError):
                if (numbers := np.nan_to_num(_lookup(exported(found, name), group, 0.0))).any():
                    tables[kind, name] = numbers
    return tables


def _lookup(suffixes: list[Suffix], components: list[Any], default: float) -> Floats:
    values: dict[int, Any] = {}
    for suffix in reversed(suffixes):
        values.update((id(component), number) for component, number in suffix.items())
    return np.array([values.get(id(component), default) for component in components], float)


def suffix_scaling_factors(
    model: BlockData, found: list[Suffix], use: Factors, *groups: list[Any]
) -> ScalingFactors | None:
    """From the variables, the constraints and the objectives."""
    if not (suffixes := exported(found, "scaling_factor")):
        return None
    if isinstance(model, BlockData):
        finder = SuffixFinder("scaling_factor", 1.0, model)
        factors = [np.array([finder.find(part) for part in group], float) for group in groups]
    else:
        factors = [_lookup(suffixes, group, 1.0) for group in groups]
    for group, numbers in zip(groups, factors, strict=True):
        unusable = np.flatnonzero(~np.isfinite(numbers) | (numbers == 0))
        for k in unusable[:1]:
            text = f"the scaling_factor of {group[k].name} is {numbers[k]}"
            if use is Factors.used:
                raise ModelError(f"{text}; it must be finite and not zero")
            if use is Factors.offered:
                warnings.warn(f"{text}; such factors are left out", UserWarning, stacklevel=2)
        numbers[unusable] = 1.0
    variables, constraints, objectives = map(np.abs, factors)
    return ScalingFactors(float(objectives[0]) if len(objectives) else 1.0, variables, constraints)


def suffix_multipliers(found: list[Suffix], constraints: list[Any], sense: float) -> Floats | None:
    """Bound multipliers follow from the duals, so their suffixes only mark a warm start."""
    duals = exported(found, "dual")
    if not duals and not any(exported(found, f"ipopt_z{side}_in") for side in "LU"):
        return None
    return np.nan_to_num(-sense * _lookup(duals, constraints, 0.0))
