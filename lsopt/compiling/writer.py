"""A Pyomo model as .nl text: with placeholders for its data, or else by the public writer."""

import functools
import io
import re
import threading
import warnings
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyomo
from pyomo.common.config import ConfigDict
from pyomo.core.base.block import BlockData
from pyomo.repn.plugins.nl_writer import NLWriter, NLWriterInfo

from lsopt.autodiff.compiled import CompiledFunctions
from lsopt.compiling.data import Inputs, missing_anywhere, values_of
from lsopt.errors import ModelError, with_missing_data
from lsopt.nl.reader import parse_nl

WRITER_LOCK = threading.RLock()  # the writer switches the garbage collector off and on


class Written(NamedTuple):
    data: bytes
    info: NLWriterInfo
    inputs: Inputs | None  # None if the writer has folded the data into its numbers


def write_nl(model: BlockData, config: ConfigDict) -> Written:
    """Pyomo's linear presolve needs every number, so there are no placeholders with it.

    Overwrites the settings in `config` that the solver takes care of itself.
    """
    config.symbolic_solver_labels = config.scale_model = config.skip_trivial_constraints = False
    with WRITER_LOCK:
        write = _with_placeholders if not config.linear_presolve and placeholders_work() else _plain
        text, info, inputs = write(model, config)
    text = text.replace(f"\t# problem {model.name}\n", "\n", 1)
    if complaint := _invalid_number(text, info):
        raise ModelError(with_missing_data(complaint, missing_anywhere(model)))
    return Written(text.encode(), info, inputs)


def _plain(model: BlockData, config: ConfigDict) -> tuple[str, Any, Inputs | None]:
    stream = io.StringIO()
    info = NLWriter().write(model, stream, config=config)
    return stream.getvalue(), info, None


def _with_placeholders(model: BlockData, config: ConfigDict) -> tuple[str, Any, Inputs | None]:
    from lsopt.compiling.placeholders import write_with_placeholders

    stream = io.StringIO()
    info, inputs = write_with_placeholders(model, stream, config)
    return stream.getvalue(), info, inputs


@functools.cache
def placeholders_work() -> bool:
    """Whether the private parts of this Pyomo's writer behave as placeholders.py assumes."""
    try:
        _try_placeholders()
    except Exception as error:
        warnings.warn(
            f"this Pyomo's NL writer differs from the one that lsopt knows ({error!r}). Its public "
            "writer is used instead, so every solve compiles the model anew",
            RuntimeWarning,
            stacklevel=2,
        )
        return False
    return True


def _try_placeholders() -> None:
    """Write a tiny model, change its data, and compare the compiled values with Pyomo's."""
    m = pyomo.ConcreteModel()
    m.x, m.fixed = pyomo.Var(initialize=2.0), pyomo.Var()
    m.p = pyomo.Param(mutable=True, initialize=3.0)
    m.fixed.fix(5.0)
    m.shared = pyomo.Expression(expr=m.fixed * m.x + m.p)
    m.rows = pyomo.ConstraintList()
    for body in (m.shared**2 + m.x / (m.p + 1), m.p * m.x + 2 * m.x + 1, m.fixed * m.p):
        m.rows.add(body <= 9)
    settings = {"linear_presolve": False, "scale_model": False, "skip_trivial_constraints": False}
    text, info, inputs = _with_placeholders(m, NLWriter.CONFIG(settings))
    assert inputs
    m.p.value, m.fixed.value = 7.0, 11.0
    nl = parse_nl(text.encode())
    functions = CompiledFunctions(
        nl.graph.with_parameters(nl.long_constants, len(inputs.parameters))
    )
    functions.set_parameters(values_of(inputs.parameters))
    expected = [c() - inputs.constants.get(id(c), 0.0) for c in info.constraints]
    if len(expected) != len(m.rows) or not np.allclose(functions.constraints(nl.x0), expected):
        raise ValueError("the placeholders give other values than the model")


def _invalid_number(text: str, info: NLWriterInfo) -> str:
    """The writer passes NaN on; find the component from the segment that holds it."""
    if "nan" not in text and "Invalid" not in text:
        return ""
    if not (found := re.search(r"(?m)^(?:n|\d+ (?:\S+ )?)(?:nan|Invalid)", text)):
        return ""
    *_, heading = re.finditer(r"(?m)^([CJOGVSxdrb])(\d*).*\n", text[: found.start()])
    key = heading[1]
    line = text.count("\n", heading.end(), found.start())
    owners = info.objectives if key in "OG" else info.variables if key in "xb" else info.constraints
    if key in "VS":
        return "a named expression or a suffix holds a value that is not a finite number"
    index = line if key in "rb" else int(found[0].split()[0] if key in "xd" else heading[2])
    return f"{owners[index].name} holds a value that is not a finite number"
