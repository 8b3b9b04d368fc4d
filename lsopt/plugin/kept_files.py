"""`keepfiles` and `working_dir`: the model as .nl, .row and .col files, and the log."""

import contextlib
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.common.config import ConfigDict
from pyomo.common.errors import PyomoException
from pyomo.core import NameLabeler
from pyomo.repn.plugins.nl_writer import NLWriter

from lsopt.compiling.complementarity import ComplementarityConstraints
from lsopt.compiling.suffixes import exported_numbers
from lsopt.compiling.survey import Survey, survey
from lsopt.compiling.view import View
from lsopt.compiling.writer.nodes import Unknown
from lsopt.compiling.writer.own import Parts, write
from lsopt.compiling.writer.pyomos import WRITER_LOCK
from lsopt.compiling.writer.written import Written
from lsopt.core.problem import ComplementarityPairs
from lsopt.errors import ModelError
from lsopt.nl.reader import CONSTRAINTS
from lsopt.nl.text import nl_text

if TYPE_CHECKING:
    from lsopt.plugin.run import PyomoRun


def keep_files(
    done: "PyomoRun", folder: str | os.PathLike[str], log: str, config: ConfigDict, writer: str
) -> Path:
    """Returns their stem."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    stem = _unused_stem(Path(folder, re.sub(r"[^\w-]+", "_", done.model.name or "model")[:80]))
    if obstacle := _keep_model(done, stem, config, writer):
        log += f"No .nl file is kept: {obstacle}.\n"
    stem.with_suffix(".log").write_text(log, encoding="utf-8")
    return stem


def _keep_model(done: "PyomoRun", stem: Path, config: ConfigDict, writer: str) -> str:
    """Returns why that cannot be done, if so."""
    found = survey(done.model)
    if found.boxes:
        return f"that format cannot hold the grey box {found.boxes[0].name}"
    parts = _restated(Parts.of(done.model, config.writer_config), found)
    labels = bool(config.symbolic_solver_labels)
    try:
        if writer != "pyomo":
            with contextlib.suppress(Unknown):
                written = write(parts, config.writer_config, folds_data=True)
                _save(stem, written, done.model, labels)
                return ""
        settings = {"symbolic_solver_labels": labels}
        with WRITER_LOCK:
            NLWriter()(parts.model, f"{stem}.nl", lambda _: True, settings)
    except (ModelError, PyomoException) as error:  # a file needs every datum to be a number
        return str(error)
    return ""


def _save(stem: Path, written: Written, model: Any, labels: bool) -> None:
    nl = written.nl
    objectives = written.objectives[:1]
    nl.suffixes = exported_numbers(model, written.variables, written.constraints, objectives)
    nl.duals = nl.suffixes.pop((CONSTRAINTS, "dual"), None)
    nl.complementarity = _marked_pairs(written)
    stem.with_suffix(".nl").write_bytes(nl_text(nl).encode())
    named = (".row", written.constraints + objectives), (".col", written.variables)
    for suffix, components in named if labels else ():
        names = map(NameLabeler(), components)
        stem.with_suffix(suffix).write_text("".join(f"{n}\n" for n in names), encoding="utf-8")


def _marked_pairs(written: Written) -> ComplementarityPairs | None:
    column = {id(variable): j for j, variable in enumerate(written.variables)}
    marked = [(column[c._vid], i) for i, c in enumerate(written.constraints) if hasattr(c, "_vid")]
    if not marked:
        return None
    bounded, partner = np.array(marked).T
    bounds = written.nl.xl[bounded], written.nl.xu[bounded]
    count = len(marked)
    return ComplementarityPairs(
        bounded, np.zeros(count, np.bool_), *bounds, partner, np.zeros(count)
    )


def _unused_stem(wanted: Path) -> Path:
    """No file is overwritten. Creating the log claims the stem against other processes."""
    stem = wanted
    while True:
        if not any(os.path.lexists(f"{stem}.{kind}") for kind in ("nl", "row", "col", "sol")):
            with contextlib.suppress(FileExistsError):
                stem.with_suffix(".log").touch(exist_ok=False)
                return stem
        stem = wanted.with_name(f"{wanted.name}_{os.urandom(4).hex()}")


def _restated(parts: Parts, found: Survey) -> Parts:
    """A complementarity condition is restated as the file has it."""
    if not found.conditions:
        return parts
    model, objectives, constraints = parts
    view = View(model, found.marked)
    for bounded, partner in ComplementarityConstraints(view, found.conditions).constraints:
        view.add_marked_constraint(bounded, partner)
    return Parts(view, objectives, view.written(constraints))
