"""The distinct variables of a walk, in the order of Pyomo's writer."""

from typing import Any

import numpy as np
from pyomo.common.config import ConfigDict
from pyomo.core.base.var import VarData
from pyomo.repn.util import FileDeterminism_to_SortComponents, initialize_var_map_from_column_order

from lsopt.arrays import gathered
from lsopt.compiling.survey import members_of
from lsopt.compiling.writer.distinct import Numbered, numbered


def numbered_variables(uses: list[Any], model: Any, config: ConfigDict) -> Numbered:
    """The components in the order in which they are met, and their members in their own."""
    met, numbers = numbered(uses)
    sorter = FileDeterminism_to_SortComponents(config.file_determinism)
    listed = list(initialize_var_map_from_column_order(model, config, {}).values())
    seen = set(map(id, listed))
    for variable in met:
        if id(variable) not in seen:
            owner = variable.parent_component() if isinstance(variable, VarData) else None
            is_indexed = owner is not None and owner.is_indexed()
            members = [*members_of(owner, sorter), variable] if is_indexed else [variable]
            listed += members
            seen.update(map(id, members))
    # All that were met are listed, so their numbers among the listed ones give their order.
    order = numbered(listed + met).numbers[len(listed) :].argsort()
    renumbered = np.empty(len(met), np.int32)
    renumbered[order] = np.arange(len(met), dtype=np.int32)
    return Numbered(list(map(met.__getitem__, order.tolist())), gathered(renumbered, numbers))
