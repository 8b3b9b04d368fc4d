"""The shared variables of the whole model. Every rank has the same table of them."""

import math
import pickle
import warnings
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

from lsopt.arrays import UNRESOLVED
from lsopt.blocks.piece import Piece
from lsopt.compiling.data import MOST_NAMED
from lsopt.errors import ModelError
from lsopt.runtime import ranks


@dataclass
class Link:
    key: Hashable
    spelling: Hashable  # of the key, in the first block that has it
    lower: tuple[float, str]  # with the block that gives it
    upper: tuple[float, str]
    start: float | None
    weight: float  # of its heaviest block
    blocks: int
    ranks: frozenset[int]
    is_used: bool  # by a function of some block

    @property
    def name(self) -> str:
        return f"the shared {self.spelling}"

    @property
    def value_if_unused(self) -> float:
        return min(max(self.start or 0.0, self.lower[0]), self.upper[0])

    @property
    def crosses(self) -> bool:
        return self.is_used and len(self.ranks) > 1

    def absorb(self, later: "Link") -> None:
        self.lower = later.lower if later.lower[0] > self.lower[0] else self.lower
        self.upper = later.upper if later.upper[0] < self.upper[0] else self.upper
        self.start = later.start if self.start is None else self.start
        self.weight = max(self.weight, later.weight)
        self.blocks += later.blocks
        self.ranks |= later.ranks
        self.is_used |= later.is_used


class Links:
    """Those that cross between ranks come first."""

    def __init__(self, pieces: list[Piece]) -> None:
        offered = _merged(link for piece in pieces for link in _offered(piece))
        by_key = _merged(_of_all_ranks(list(offered.values())))
        first = _first_keys(by_key, ranks.chained(_aliases(pieces)))
        merged = _merged(replace(link, key=first[key]) for key, link in by_key.items())
        self.all = sorted(merged.values(), key=lambda link: not link.crosses)
        self.crossing = sum(link.crosses for link in self.all)
        number = {link.key: k for k, link in enumerate(self.all)}
        self.number = {key: number[first[key]] for key in by_key}  # of each key's link
        self.by_key = {link.spelling: self.number[key] for key, link in by_key.items()}
        for link in self.all:
            _check_bounds(link)

    def on_this_rank(self) -> list[int]:
        rank = ranks.rank()
        return [
            k
            for k, link in enumerate(self.all)
            if link.crosses or (link.is_used and rank in link.ranks)
        ]

    def warn_of_lone_keys(self) -> None:
        if lone := [link for link in self.all if link.blocks == 1]:
            listed = ", ".join(f"{k.spelling!r} ({k.lower[1]})" for k in lone[:MOST_NAMED])
            more = f" and {len(lone) - MOST_NAMED} more" if len(lone) > MOST_NAMED else ""
            text = f"only one block has the shared key {listed}{more}; is that a typing error?"
            warnings.warn(text, UserWarning, stacklevel=2)


def _offered(piece: Piece) -> Iterable[Link]:
    name = str(piece.name)
    here = frozenset([ranks.rank()])
    for key, offer in piece.shared.items():
        yield Link(
            key=key,
            spelling=offer.key,
            lower=(offer.lower, name),
            upper=(offer.upper, name),
            start=offer.start,
            weight=piece.weight,
            blocks=1,
            ranks=here,
            is_used=offer.place < piece.graph.n,
        )


def _of_all_ranks(own: list[Link]) -> list[Link]:
    """A key that is not equal to its own pickled copy would silently link nothing."""
    if ranks.size() == 1:
        return own
    try:
        everyone = ranks.gather(own)
    except (pickle.PickleError, TypeError, AttributeError) as error:
        raise ModelError(f"a shared key cannot be sent to another process: {error}") from error
    for link, copy in zip(own, everyone[ranks.rank()], strict=True):
        if copy.key not in {link.key}:
            raise ModelError(
                f"{link.lower[1]}: the shared key {link.spelling!r} does not equal a copy of "
                "itself, so another process cannot recognise it; use text, numbers, tuples, or an "
                "Enum or a frozen dataclass whose name no other class has"
            )
    return [link for links in everyone for link in links]


def _merged(links: Iterable[Link]) -> dict[Hashable, Link]:
    by_key: dict[Hashable, Link] = {}
    for link in links:
        if (known := by_key.setdefault(link.key, link)) is not link:
            known.absorb(link)
    return by_key


def _aliases(pieces: list[Piece]) -> list[tuple[Hashable, Hashable]]:
    """A variable under two keys, as one that a chain hands on unchanged, makes them one."""
    pairs = []
    for piece in pieces:
        key_at: dict[int, Hashable] = {}
        for key, offer in piece.shared.items():
            if key_at.setdefault(offer.place, key) is not key:
                pairs.append((key_at[offer.place], key))
    return pairs


def _first_keys(
    keys: Iterable[Hashable], aliases: list[tuple[Hashable, Hashable]]
) -> dict[Hashable, Hashable]:
    """For each key, the one that stands for it and its aliases."""
    parent = {key: key for key in keys}

    def root(key: Hashable) -> Hashable:
        while parent[key] is not key:  # NaN would never be equal
            parent[key] = parent[parent[key]]
            key = parent[key]
        return key

    for one, other in aliases:
        parent[root(other)] = root(one)
    return {key: root(key) for key in parent}


def _check_bounds(link: Link) -> None:
    (lower, below), (upper, above) = link.lower, link.upper
    if lower - upper > UNRESOLVED * abs(upper) or math.isnan(lower) or math.isnan(upper):
        raise ModelError(
            f"the bounds of {link.name} contradict each other: at least {lower:.12g} in {below}, "
            f"and at most {upper:.12g} in {above}"
        )
