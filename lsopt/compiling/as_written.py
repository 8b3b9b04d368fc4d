"""A constraint in the user's own terms, with the values of its sides."""

import re
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import Var
from pyomo.core.expr import replace_expressions

from lsopt.arrays import Floats
from lsopt.compiling.differentiation import Expressions
from lsopt.runtime.listing import listed

MOST_NODES, MOST_LETTERS = 100, 200  # of a constraint that is shown


def as_written(constraint: Any, variables: list[Any], x: Floats) -> str:
    relation = constraint.expr
    sides = Expressions(list(relation.args))
    values = sides.values(sides.leaves_at(variables, x)[1])
    numbers = listed(values.tolist(), "{:.6g}".format)
    text = _text_of(relation)
    return f"{text}, whose sides are {numbers}" if text else f"its sides are {numbers}"


def _text_of(relation: Any) -> str:
    """With the names of its named expressions. Empty if it is too long to read."""
    nodes, stand_ins, names = [relation], {}, {}
    for node in nodes:
        if node.__class__ in native_types or not node.is_expression_type():
            continue
        if node.is_named_expression_type():
            stand_ins[id(node)] = Var(name=f"named_{id(node)}")  # Pyomo would quote its name
            names[f"named_{id(node)}"] = node.name
        elif len(nodes) + node.nargs() > MOST_NODES:
            return ""
        else:
            nodes += node.args
    if stand_ins:
        relation = replace_expressions(relation, stand_ins, descend_into_named_expressions=False)
    text = " ".join(str(relation).split())
    text = re.sub(r"named_\d+", lambda found: names.get(found[0], found[0]), text)
    return text if len(text) <= MOST_LETTERS else ""
