"""mpi-sppy's scenarios: what each says that it shares, and whether they agree."""

import warnings
from collections.abc import Hashable
from typing import Any, NamedTuple

from pyomo.core import value
from pyomo.core.base.block import BlockData

from lsopt.blocks.job import checked_weight
from lsopt.blocks.labels import names_of, normal_name
from lsopt.errors import ModelError
from lsopt.runtime import ranks

_Listing = tuple[str | None, ...]  # the names at a node, with None for a surrogate
_WITH_OWN_KEYS = "give each scenario's keys by shared="


class Scenario(NamedTuple):
    name: str
    probability: float | None  # None if it is missing or "uniform"
    listings: dict[str, _Listing]  # by a description of the list
    placeholders: dict[Hashable, str]  # by key: a variable that it fixes at zero and does not use
    free: list[Hashable]  # the keys of those that it does not fix


def _nodes(model: BlockData) -> list[Any]:
    if (nodes := getattr(model, "_mpisppy_node_list", None)) is None:
        raise ModelError(
            "nothing says what the blocks share: pass shared=[names of variables], or attach "
            "mpi-sppy's _mpisppy_node_list; shared=[] solves them side by side"
        )
    if len({node.name for node in nodes}) < len(nodes):
        raise ModelError("two of its nodes in _mpisppy_node_list have the same name")
    if getattr(getattr(model, "_mpisppy_data", None), "has_variable_probability", False):
        raise ModelError(f"it has variable probabilities, which cannot be read; {_WITH_OWN_KEYS}")
    return list(nodes)


def _lists(node: Any) -> tuple[list[Any], list[Any]]:
    return list(node.nonant_vardata_list), list(getattr(node, "nonant_ef_suppl_vardata_list", ()))


def _is_surrogate(node: Any, variable: Any) -> bool:
    return variable in getattr(node, "surrogate_vardatas", ())


def shared_by_tree(model: BlockData) -> dict[Hashable, Any]:
    """As mpi-sppy's extensive form links them: by node and position, without the surrogates."""
    found: dict[Hashable, Any] = {}
    for node in _nodes(model):
        main, supplement = _lists(node)
        for k, variable in enumerate(main + supplement):
            if not _is_surrogate(node, variable):
                found[node.name, k] = variable
    return found


def scenario_of(model: BlockData, name: Hashable, used: set[int]) -> Scenario:
    """`used` has the ids of the variables that its functions read."""
    listings = {}
    for node in _nodes(model):
        for kind, variables in zip(("", "supplementary "), _lists(node), strict=True):
            names = zip(variables, names_of(model, variables), strict=True)
            listings[f"{kind}variables at the node {node.name}"] = tuple(
                None if _is_surrogate(node, variable) else normal_name(label)
                for variable, label in names
            )
    listed = shared_by_tree(model).items()
    placeholders = {k: v.name for k, v in listed if v.fixed and v.value == 0 and id(v) not in used}
    free = [key for key, variable in listed if not variable.fixed]
    stated = getattr(model, "_mpisppy_probability", "uniform")
    is_uniform = isinstance(stated, str) and stated == "uniform"
    probability = None if is_uniform else checked_weight(value(stated))
    return Scenario(str(name), probability, listings, placeholders, free)


def check_listings(scenarios: list[Scenario]) -> None:
    """Variables are linked by position, so each node must list the same ones in all scenarios."""
    distinct: dict[tuple[str, _Listing], str] = {}
    for scenario in scenarios:
        for entry in scenario.listings.items():
            distinct.setdefault(entry, scenario.name)
    first: dict[str, tuple[str, _Listing]] = {}
    doubts = []
    for (what, listing), name in ranks.chained(list(distinct.items())):
        other, known = first.setdefault(what, (name, listing))
        if len(listing) != len(known):
            raise ModelError(f"{name}: it lists {len(listing)} {what}, and {other} {len(known)}")
        in_both = set(listing) & set(known)
        for own, theirs in zip(listing, known, strict=True):
            if own and theirs and own != theirs:
                text = f"{name}: among the {what}, it lists {own} where {other} lists {theirs}"
                if own in in_both or theirs in in_both:
                    raise ModelError(f"{text}; they are linked by position, so use one order")
                doubts.append(text)
        first[what] = other, tuple(a or b for a, b in zip(known, listing, strict=True))
    if doubts and not ranks.rank():
        warnings.warn(f"{doubts[0]}; they are linked by position", UserWarning, stacklevel=2)


def refuse_placeholders(scenarios: list[Scenario]) -> None:
    """They are all that a scenario shows of a variable probability of zero."""
    free = set[Hashable]().union(*ranks.gather({key for s in scenarios for key in s.free}))
    for scenario in scenarios:
        for variable in (name for key, name in scenario.placeholders.items() if key in free):
            raise ModelError(
                f"{scenario.name}: it fixes {variable} at 0 and does not use it, as mpi-sppy does "
                "for a variable probability of zero. That would fix it in all scenarios; list it "
                f"as a surrogate, or {_WITH_OWN_KEYS}"
            )


def probabilities(scenarios: list[Scenario]) -> list[float]:
    """Divided by their sum over all ranks."""
    own = {scenario.probability is None: scenario.name for scenario in reversed(scenarios)}
    first = dict(reversed(ranks.chained(list(own.items()))))
    if len(first) > 1:
        raise ModelError(
            f"{first[True]}: it has no number in _mpisppy_probability, but {first[False]} has; "
            "give one to every scenario or to none"
        )
    stated = [1.0 if s.probability is None else s.probability for s in scenarios]
    total = ranks.sum(sum(stated)) or 1.0
    return [probability / total for probability in stated]
