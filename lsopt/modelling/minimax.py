"""State the largest, or the least, of many functions as a Pyomo model's objective."""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.indexed_component import IndexedComponent

from lsopt.errors import ModelError

SENSES = ("minmax", "maxmin", "minmaxabs")


def minimax(functions: Iterable[Any] | Mapping[Any, Any], sense: str = "minmax") -> Any:
    """A block to put on a model in place of an objective: `model.worst = minimax(functions)`.

    `functions` holds Pyomo expressions: a list, a dict or an indexed Expression or Var. `sense` is
    "minmax" for min max fᵢ, "maxmin" for max min fᵢ, or "minmaxabs" for min max |fᵢ|.

    The block has the variable `level`, the `objective`, and the constraints `upper[i]`: fᵢ ≤ level,
    or `lower[i]`: fᵢ ≥ level. With "minmaxabs" it has both, and `lower[i]` is fᵢ ≥ -level.
    The magnitudes of the constraints' duals are the functions' weights, which sum to 1.
    """
    if sense not in SENSES:
        raise ModelError(f"minimax takes sense={' or '.join(map(repr, SENSES))}, not {sense!r}")
    terms = _by_index(functions)
    block = pyo.Block(concrete=True)
    level = block.level = pyo.Var(initialize=_first_level(terms.values(), sense))
    direction = pyo.maximize if sense == "maxmin" else pyo.minimize
    block.objective = pyo.Objective(expr=level, sense=direction)
    block.functions = pyo.Set(initialize=list(terms), dimen=None)
    if sense != "maxmin":
        block.upper = pyo.Constraint(block.functions)
    if sense != "minmax":
        block.lower = pyo.Constraint(block.functions)
    for index, term in terms.items():
        if sense != "maxmin":
            block.upper[index] = term - level <= 0
        if sense != "minmax":
            block.lower[index] = (term - level if sense == "maxmin" else term + level) >= 0
    return block


def _by_index(functions: Any) -> dict[Any, Any]:
    if isinstance(functions, IndexedComponent) and not functions.is_constructed():
        raise ModelError(f"minimax needs a concrete model, but {functions.name} is not constructed")
    if isinstance(functions, Mapping) or (
        isinstance(functions, IndexedComponent) and functions.is_indexed()
    ):
        terms = dict(functions.items())
    elif isinstance(functions, Iterable) and not isinstance(functions, str | IndexedComponent):
        terms = dict(enumerate(functions))
    else:
        kind = type(functions).__name__
        raise ModelError(f"minimax takes a list, a dict or an indexed component, not a {kind}")
    if not terms:
        raise ModelError("minimax needs at least one function")
    for index, term in terms.items():
        if not _is_numeric(term):
            raise ModelError(f"function {index!r} of minimax is not a numeric expression: {term}")
    return terms


def _is_numeric(term: Any) -> bool:
    if isinstance(term, numbers.Real):
        return math.isfinite(term)
    return hasattr(term, "is_numeric_type") and term.is_numeric_type() and not term.is_indexed()


def _first_level(terms: Iterable[Any], sense: str) -> float:
    """The value at the start, which any solver can use; functions without one are left out."""
    values = []
    for term in terms:
        try:
            value = pyo.value(term, exception=False)
        except (ArithmeticError, ValueError):
            continue
        if value is not None and not isinstance(value, complex) and math.isfinite(value):
            values.append(abs(value) if sense == "minmaxabs" else value)
    return float((min if sense == "maxmin" else max)(values, default=0.0))
