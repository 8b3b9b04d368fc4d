"""A Pyomo model as an NL model: by lsopt's own writer, or else by Pyomo's.

own.py           the steps of our writer, in order
nodes.py         what each class of node means
walk.py          Pyomo's trees as flat arrays
inlining.py      named expressions, copied to their uses or kept as trees of their own
constants.py     constants folded, and terms with a factor of zero dropped
linear_terms.py  each function as its linear terms, its constant, and the rest
ordering.py      the order that the NL format gives variables and constraints
pyomos.py        the way through Pyomo's writer and its text
"""

from pyomo.common.config import ConfigDict

from lsopt.compiling.writer.nodes import Unknown
from lsopt.compiling.writer.own import Parts, write
from lsopt.compiling.writer.pyomos import write_with_pyomo
from lsopt.compiling.writer.written import Written


def write_nl(parts: Parts, config: ConfigDict, writer: str) -> Written:
    if writer == "pyomo":
        return write_with_pyomo(parts.model, config, "as requested")
    if config.linear_presolve:
        return write_with_pyomo(parts.model, config, "for its linear presolve")
    try:
        return write(parts, config)
    except Unknown as unknown:
        return write_with_pyomo(parts.model, config, f"since lsopt's does not know {unknown}")
