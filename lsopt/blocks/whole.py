"""The blocks of this process, joined into one problem."""

from bisect import bisect_right
from collections.abc import Hashable, Iterable
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Indices, Ints, Mask
from lsopt.autodiff.compiled import CompiledFunctions
from lsopt.autodiff.digests import Digests
from lsopt.autodiff.joining import GraphPart, joined
from lsopt.blocks.labels import Labels
from lsopt.blocks.links import Links
from lsopt.blocks.piece import Piece
from lsopt.core.problem import OBJECTIVE, ComplementarityPairs, Names, Problem, ScalingFactors
from lsopt.core.space import UNSHARED, sharing
from lsopt.errors import ModelError
from lsopt.options import Options
from lsopt.runtime import ranks


class Place(NamedTuple):
    """Where a block lies in the whole."""

    name: Hashable
    labels: Labels
    weight: float
    columns: Ints  # by labelled variable; -1 for one that the solver does not have
    given: Floats  # the values of those
    constraints: Indices  # by constraint: its place in the whole, or -1 if an earlier block has it
    common: dict[int, bytes]  # by constraint of shared variables alone: its digest


class Whole:
    """The shared variables come first, and then each block's own."""

    def __init__(self, pieces: list[Piece], links: Links) -> None:
        self.links = links
        self.local_links = links.on_this_rank()
        self._column_of = np.full(len(links.all), -1, np.int32)
        self._column_of[self.local_links] = np.arange(len(self.local_links))
        self.places = list[Place]()
        self._n = len(self.local_links)
        self._m = 0
        self._first_columns: list[int] = []
        common = [self._common_digests(piece) for piece in pieces]
        earlier = ranks.gather({digest for digests in common for digest in digests.values()})
        seen = set[bytes]().union(*earlier[: ranks.rank()])
        for piece, digests in zip(pieces, common, strict=True):
            self._place(piece, digests, seen)
        kept_counts = (int((place.constraints >= 0).sum()) for place in self.places)
        self._first_constraints = [0, *accumulate(kept_counts)]
        self._models = [piece.model for piece in pieces]
        self.functions = CompiledFunctions(joined(list(self._parts(pieces)), self._n))
        self.problem = self._problem(pieces)

    def _common_digests(self, piece: Piece) -> dict[int, bytes]:
        constraints, graph = piece.common_constraints, piece.graph
        if pairs := piece.complementarity:
            in_pairs = np.append(pairs.partner, pairs.bounded[pairs.is_constraint])
            constraints = np.setdiff1d(constraints, in_pairs)
        if not len(constraints):
            return {}
        identities = np.zeros(len(piece.x0))
        for key, offer in piece.shared.items():
            identities[offer.place] = self.links.number[key]
        digests = Digests(graph, identities, graph.constraints)
        bounds = np.c_[piece.cl, piece.cu]
        return {i: digests.of_row(i) + bounds[i].tobytes() for i in constraints.tolist()}

    def _place(self, piece: Piece, common: dict[int, bytes], seen: set[bytes]) -> None:
        columns = np.full(len(piece.x0), -1, np.int32)
        is_kept = np.ones(len(piece.cl), np.bool_)
        values = piece.x0.copy()
        for key, offer in piece.shared.items():
            number = self.links.number[key]
            columns[offer.place] = self._column_of[number]
            values[offer.place] = self.links.all[number].value_if_unused
        own = np.flatnonzero(columns[: piece.graph.n] < 0)
        columns[own] = self._n + np.arange(len(own))
        for constraint, digest in common.items():
            is_kept[constraint] = digest not in seen
            seen.add(digest)
        constraints = np.where(is_kept, self._m + np.cumsum(is_kept) - 1, -1)
        given = values[columns < 0]
        self.places.append(
            Place(piece.name, piece.labels, piece.weight, columns, given, constraints, common)
        )
        self._first_columns.append(self._n)
        self._n, self._m = self._n + len(own), self._m + int(is_kept.sum())

    def _parts(self, pieces: list[Piece]) -> Iterable[GraphPart]:
        for piece, place in zip(pieces, self.places, strict=True):
            yield GraphPart(piece.graph, place.columns, place.constraints >= 0, piece.weight)

    def _by_variable(self, of_links: Iterable[float], of_blocks: Iterable[Floats]) -> Floats:
        whole = np.empty(self._n)
        for place, values in zip(self.places, of_blocks, strict=True):
            written = place.columns[: len(values)]
            whole[written[written >= 0]] = values[written >= 0]
        whole[: len(self.local_links)] = list(of_links)
        return whole

    def _by_constraint(self, of_blocks: Iterable[Floats]) -> Floats:
        kept = (
            values[p.constraints >= 0] for p, values in zip(self.places, of_blocks, strict=True)
        )
        return np.concatenate([np.zeros(0), *kept])

    def _problem(self, pieces: list[Piece]) -> Problem:
        links = [self.links.all[k] for k in self.local_links]
        missing = [f"{piece.name}: {name}" for piece in pieces for name in piece.missing_data]
        integers = (p.columns[piece.integers] for p, piece in zip(self.places, pieces, strict=True))
        has_start = self._by_variable(
            (link.start is not None for link in links), (p.has_start.astype(float) for p in pieces)
        )
        return Problem(
            self.functions,
            x0=self._by_variable((link.start or 0.0 for link in links), (p.x0 for p in pieces)),
            has_start=has_start > 0,
            xl=self._by_variable((link.lower[0] for link in links), (p.xl for p in pieces)),
            xu=self._by_variable((link.upper[0] for link in links), (p.xu for p in pieces)),
            cl=self._by_constraint(piece.cl for piece in pieces),
            cu=self._by_constraint(piece.cu for piece in pieces),
            maximize=_is_maximised(pieces),
            names=Names(self._variable_name, self._constraint_name, missing.copy),
            integers=np.unique(np.concatenate([np.zeros(0, np.intp), *integers])),
            scaling_factors=self._scaling_factors(pieces),
            complementarity=self._complementarity(pieces),
            multipliers=self._multipliers(pieces),
            importance=self._importance(pieces, [link.weight for link in links]),
            lifted=self.functions.lift,
        )

    def _importance(self, pieces: list[Piece], of_links: list[float]) -> Floats | None:
        """A block's weight beside 1, or beside the weights' own scale where that is far from 1."""
        weights = np.array([piece.weight for piece in pieces])
        unit = max(UNSHARED.max(weights), min(1.0, UNSHARED.sum(weights)))
        if UNSHARED.all((weights == unit) | (weights == 0)):
            return None
        shares = self._by_variable(of_links, (np.full(p.graph.n, p.weight) for p in pieces)) / unit
        return np.where(shares > 0, np.maximum(shares, Options.tol), 1.0)

    def _scaling_factors(self, pieces: list[Piece]) -> ScalingFactors | None:
        """The objective and a shared variable take the least factor that a block gives them."""
        if not ranks.any(any(piece.scaling_factors for piece in pieces)):
            return None
        given = [
            p.scaling_factors or ScalingFactors(1.0, np.ones(p.graph.n), np.ones(len(p.cl)))
            for p in pieces
        ]
        of_links = np.full(self._n, np.inf)
        for place, (_, of_variables, _) in zip(self.places, given, strict=True):
            np.minimum.at(of_links, place.columns[: len(of_variables)], of_variables)
        variables = sharing(self.links.crossing).assemble(of_links, np.minimum)
        return ScalingFactors(
            UNSHARED.min(np.array([factors.objective for factors in given])),
            np.where(variables < np.inf, variables, 1.0),
            self._by_constraint(factors.constraints for factors in given),
        )

    def _multipliers(self, pieces: list[Piece]) -> Floats | None:
        """Duals in a suffix are taken to be the whole's, as `result.model` leaves them."""
        if not ranks.any(any(piece.multipliers is not None for piece in pieces)):
            return None
        return self._by_constraint(
            np.zeros(len(p.cl)) if p.multipliers is None else p.multipliers for p in pieces
        )

    def _complementarity(self, pieces: list[Piece]) -> ComplementarityPairs | None:
        moved = []
        for place, piece in zip(self.places, pieces, strict=True):
            if pairs := piece.complementarity:
                bounded = pairs.bounded.copy()
                is_constraint = pairs.is_constraint
                bounded[is_constraint] = place.constraints[bounded[is_constraint]]
                bounded[~is_constraint] = place.columns[bounded[~is_constraint]]
                partner = place.constraints[pairs.partner]
                moved.append(pairs._replace(bounded=bounded, partner=partner))
        if not moved:
            return None
        return ComplementarityPairs._make(map(np.concatenate, zip(*moved, strict=True)))

    def _variable_name(self, column: int) -> str:
        if column < len(self.local_links):
            return self.links.all[self.local_links[column]].name
        place = self.places[bisect_right(self._first_columns, column) - 1]
        return f"{place.name}: {place.labels.variables[_only(place.columns == column)]}"

    def _constraint_name(self, constraint: int) -> str:
        if constraint == OBJECTIVE:
            return "the objective"
        if constraint < 0:
            place = self.places[OBJECTIVE - 1 - constraint]
            return f"{place.name}: {place.labels.objective}"
        place = self.places[bisect_right(self._first_constraints, constraint) - 1]
        return f"{place.name}: {place.labels.constraints[_only(place.constraints == constraint)]}"


def _only(is_it: Mask) -> int:
    return int(is_it.argmax())


def _is_maximised(pieces: list[Piece]) -> bool:
    own = {piece.maximize: str(piece.name) for piece in reversed(pieces)}
    first = {sense: name for part in reversed(ranks.gather(own)) for sense, name in part.items()}
    if True in first and False in first:
        raise ModelError(
            f"{first[False]} minimises and {first[True]} maximises; give all blocks one sense"
        )
    return True in first
