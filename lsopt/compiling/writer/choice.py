"""Which writer runs: ours, unless Pyomo's is asked for or needed."""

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
