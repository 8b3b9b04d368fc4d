"""`keepfiles` and `working_dir`: the model as Pyomo's own .nl, .row and .col files, and the log."""

import contextlib
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo.repn.plugins.nl_writer import NLWriter

from lsopt.compiling.complementarity import ComplementarityConstraints
from lsopt.compiling.survey import survey
from lsopt.compiling.view import View
from lsopt.compiling.writer import WRITER_LOCK

if TYPE_CHECKING:
    from lsopt.plugin.run import PyomoRun


def keep_files(done: "PyomoRun", folder: str | os.PathLike[str], log: str, labels: bool) -> Path:
    """Returns their stem."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    stem = _unused_stem(Path(folder, re.sub(r"[^\w-]+", "_", done.model.name or "model")[:80]))
    _, conditions, boxes, marked = survey(done.model)
    if boxes:
        log += f"No .nl file is kept: that format cannot hold the grey box {boxes[0].name}.\n"
    stem.with_suffix(".log").write_text(log, encoding="utf-8")
    if done.has_point and not boxes:
        model = (
            _with_marked_constraints(done.model, conditions, marked) if conditions else done.model
        )
        with WRITER_LOCK:
            NLWriter()(model, f"{stem}.nl", lambda _: True, {"symbolic_solver_labels": labels})
    return stem


def _unused_stem(wanted: Path) -> Path:
    """No file is overwritten. Creating the log claims the stem against other processes."""
    stem = wanted
    while True:
        if not any(os.path.lexists(f"{stem}.{kind}") for kind in ("nl", "row", "col", "sol")):
            with contextlib.suppress(FileExistsError):
                stem.with_suffix(".log").touch(exist_ok=False)
                return stem
        stem = wanted.with_name(f"{wanted.name}_{os.urandom(4).hex()}")


def _with_marked_constraints(model: Any, conditions: list[Any], hidden: list[Any]) -> View:
    view = View(model, hidden)
    for bounded, partner in ComplementarityConstraints(view, conditions).constraints:
        view.add_marked_constraint(bounded, partner)
    return view
