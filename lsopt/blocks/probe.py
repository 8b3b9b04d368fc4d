"""A block's numbers at one point, to show later or elsewhere that it is still the same block."""

from typing import Any, NamedTuple

import numpy as np

from lsopt.autodiff.compiled import CompiledFunctions
from lsopt.blocks.piece import Piece
from lsopt.runtime import ranks

SHIFT = 0.01  # off the start, whose zeros and ones would hide coefficients
# Terms may be summed in another order, and a simulator may not repeat to the last digit.
AGREEMENT = 1e-6


class Probe(NamedTuple):
    """By name, since another process may order a model's parts otherwise."""

    point: dict[str, float]
    numbers: dict[str, list[float]]  # a variable's bounds; a function's, its value and its scale
    facts: dict[str, Any]  # by their description


def probe(piece: Piece, point: dict[str, float] | None = None) -> Probe:
    n = piece.graph.n
    names = piece.labels.variables[:n]
    if point is None:
        x = np.clip(piece.x0[:n], piece.xl, piece.xu)
        shifts = SHIFT * np.random.default_rng(0).uniform(0.5, 1, n) * np.where(x, abs(x), 1)
        x = np.clip(np.where(x + shifts < piece.xu, x + shifts, x - shifts), piece.xl, piece.xu)
        point = dict(zip(names, x.tolist(), strict=True))
    x = np.array([point.get(name, np.nan) for name in names])
    with ranks.alone(), np.errstate(all="ignore"):
        functions = CompiledFunctions(piece.graph)
        objective = functions.objective(x)
        values = functions.constraints(x).copy()
        scales = functions.jacobian_pattern.dot(abs(functions.jacobian(x)), abs(x))
        scale = float(abs(functions.gradient(x)) @ abs(x))
    numbers = {piece.labels.objective: [objective, scale]}
    for name, lower, upper in zip(names, piece.xl.tolist(), piece.xu.tolist(), strict=True):
        numbers[name] = [lower, upper, 0.0]
    of_constraints = np.c_[piece.cl, piece.cu, values, scales].tolist()
    numbers.update(zip(piece.labels.constraints, of_constraints, strict=True))
    facts = {
        "the sense": piece.maximize,
        "the probability": piece.scenario and piece.scenario.probability,
        "what is shared": {key: piece.labels.variables[o.place] for key, o in piece.shared.items()},
    }
    return Probe(point, numbers, facts)


def changed_part(piece: Piece, before: Probe) -> str:
    """The name of a part that differs, or an empty text."""
    _, now, facts = probe(piece, before.point)
    for what in (what for what, fact in facts.items() if fact != before.facts[what]):
        return what
    for name in sorted(now.keys() ^ before.numbers.keys()):
        return name
    for name, (*numbers, scale) in before.numbers.items():
        if now[name][:-1] != numbers:
            allowed = AGREEMENT * scale if np.isfinite(scale) else 0.0
            if not np.allclose(now[name][:-1], numbers, AGREEMENT, allowed, equal_nan=True):
                return name
    return ""
