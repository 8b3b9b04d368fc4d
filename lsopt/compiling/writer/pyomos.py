"""Through the public interface of Pyomo's writer, which folds all data into its numbers."""

import io
import re
import threading
from typing import Any

from pyomo.common.config import ConfigDict
from pyomo.repn.plugins.nl_writer import NLWriter, NLWriterInfo

from lsopt.compiling.data import missing_anywhere
from lsopt.compiling.writer.written import Written
from lsopt.errors import ModelError, with_missing_data
from lsopt.nl.reader import parse_nl

WRITER_LOCK = threading.RLock()  # the writer switches the garbage collector off and on


def write_with_pyomo(model: Any, config: ConfigDict, reason: str) -> Written:
    config = config()
    config.symbolic_solver_labels = config.scale_model = config.skip_trivial_constraints = False
    stream = io.StringIO()
    with WRITER_LOCK:
        info = NLWriter().write(model, stream, config=config)
    text = stream.getvalue().replace(f"\t# problem {model.name}\n", "\n", 1)
    if complaint := _invalid_number(text, info):
        raise ModelError(with_missing_data(complaint, missing_anywhere(model)))
    return Written(
        nl=parse_nl(text.encode(), "Pyomo's .nl text"),
        variables=info.variables,
        constraints=info.constraints,
        objectives=info.objectives,
        libraries=info.external_function_libraries,
        eliminated=info.eliminated_vars,
        inputs=None,
        note=f"Pyomo's NL writer has run, {reason}.",
    )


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
