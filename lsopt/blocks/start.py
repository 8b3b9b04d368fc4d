"""`start=`: the values and multipliers of an earlier solve, matched by name."""

import math
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lsopt.arrays import Floats
from lsopt.blocks.piece import Piece
from lsopt.errors import InputError
from lsopt.result import BlockResult
from lsopt.runtime import ranks


class Point(NamedTuple):
    """One block's. A result stores it as a plain tuple."""

    variables: list[str]
    x: Floats
    constraints: list[str]
    duals: Floats
    weight: float


class Start(NamedTuple):
    shared: dict[Hashable, float]
    points: dict[Hashable, Point]
    has_multipliers: bool


def start_from(result: Any, names: list[Hashable]) -> Start:
    if not isinstance(result, BlockResult):
        raise InputError(f"start must be a result of solve_blocks, not {type(result).__name__}")
    if (stored := result._points) is None:  # pickled without them
        points = {name: _of_values(result.values[name]) for name in names if name in result.values}
    else:
        points = {name: Point(*stored[name]) for name in names if name in stored}
    return Start(result.shared, points, stored is not None and result.report.status.success)


def _of_values(values: Mapping[str, Any]) -> Point:
    numbers = [number if isinstance(number, float) else math.nan for number in values.values()]
    return Point(list(values), np.array(numbers), [], np.zeros(0), 0.0)


def started(pieces: list[Piece], start: Start) -> list[Piece]:
    """What the earlier solve did not have keeps its own start."""
    points = [start.points.get(piece.name) for piece in pieces]
    pairs = [(piece, point) for piece, point in zip(pieces, points, strict=True) if point]
    if not ranks.any(pairs) and not ranks.rank():
        text = "start has none of these blocks, so only its shared values are used"
        warnings.warn(text, UserWarning, stacklevel=2)
    before = ranks.sum(sum(point.weight for _, point in pairs))
    now = ranks.sum(sum(piece.weight for piece, _ in pairs))
    # A block without an objective has the sense of the others.
    sense = -1.0 if ranks.any(any(piece.maximize for piece in pieces)) else 1.0
    found = []
    for piece, point in zip(pieces, points, strict=True):
        piece = _with_values(piece, point, start.shared)
        if point and start.has_multipliers:
            # A dual is a derivative of the whole objective, so it scales with the weights.
            factors = np.full(len(piece.cl), _ratio(piece.weight, point.weight))
            factors[piece.common_constraints] = _ratio(now, before)
            duals = _by_name(point.constraints, point.duals, piece.labels.constraints)
            piece = replace(piece, multipliers=-sense * factors * np.nan_to_num(duals))
        found.append(piece)
    return found


def _with_values(piece: Piece, point: Point | None, shared: dict[Hashable, float]) -> Piece:
    n = piece.graph.n
    known = np.full(len(piece.x0), np.nan)
    if point:
        known = _by_name(point.variables, point.x, piece.labels.variables)
    offers = {}
    for key, offer in piece.shared.items():
        number = shared.get(offer.key, known[offer.place])
        offers[key] = offer._replace(start=float(number)) if math.isfinite(number) else offer
    is_known = np.isfinite(known[:n])
    x0 = piece.x0.copy()
    x0[:n][is_known] = known[:n][is_known]
    return replace(piece, x0=x0, has_start=piece.has_start | is_known, shared=offers)


def _by_name(names: list[str], numbers: Floats, wanted: list[str]) -> Floats:
    """NaN for a name that is missing."""
    if names == wanted:
        return numbers
    known = dict(zip(names, numbers.tolist(), strict=True))
    return np.array([known.get(name, math.nan) for name in wanted])


def _ratio(now: float, before: float) -> float:
    return now / before if before else 0.0
