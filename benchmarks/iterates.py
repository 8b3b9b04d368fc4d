"""Compare two commits, iterate by iterate, on folders of .nl or .nl.xz files.

    python -m benchmarks.iterates BEFORE AFTER FOLDER ... [--only GLOB] [--smallest SHARE]

`.` stands for the working tree. Each commit is driven through its executable's entry point, with
one thread, so the two may differ in everything else. A commit's records are kept in `.iterates/`.
"""

import argparse
import contextlib
import hashlib
import io
import json
import lzma
import math
import multiprocessing
import os
import re
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
STORE = ROOT / ".iterates"
WORKING_TREE = "."
SUCCESSES = "optimal", "acceptable", "precision_limit"
SAME_OBJECTIVE = 1e-4  # relative; beyond it, another local solution was reached


class Trace(NamedTuple):
    status: str
    objective: float
    objectives: list[str]  # of every iterate, as the option output_file prints them
    solution: str  # a digest of the .sol file: the message, and every digit of x and the duals
    linear_solver: str = ""  # those that ran

    @property
    def iterations(self) -> int:
        return max(0, len(self.objectives) - 1)


def trace(model: Path, settings: list[str]) -> Trace:
    from lsopt.cli import main

    data, log = model.read_bytes(), io.StringIO()
    with tempfile.TemporaryDirectory() as folder:
        stub, output, sol = (Path(folder, f"model.{suffix}") for suffix in ("nl", "out", "sol"))
        stub.write_bytes(lzma.decompress(data) if model.suffix == ".xz" else data)
        try:
            with contextlib.redirect_stdout(log), contextlib.redirect_stderr(log):
                main([str(stub), "-AMPL", "threads=1", f"output_file={output}", *settings])
        except Exception as error:
            return Trace(f"crash ({type(error).__name__})", math.nan, [], "")
        if not sol.exists():
            return Trace("refused", math.nan, [], "")
        summary = dict(re.findall(r"(?m)^(Status|Objective): +(\S+)", log.getvalue()))
        objectives = re.findall(r"(?m)^ *\d+r? +(\S+)", output.read_text())
        digest = hashlib.sha256(sol.read_bytes()).hexdigest()
        back_ends = "".join(re.findall(r"\(linear solver: (.*)\)", log.getvalue()))
        return Trace(summary["Status"], float(summary["Objective"]), objectives, digest, back_ends)


def _git(*arguments: str) -> bytes:
    return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=True).stdout


def _checked_out(commit: str) -> Path:
    """A folder that holds this commit's package."""
    folder = STORE / _git("rev-parse", "--short=12", commit).decode().strip()
    if not (folder / "lsopt").exists():
        with tarfile.open(fileobj=io.BytesIO(_git("archive", commit, "lsopt"))) as archive:
            archive.extractall(folder)
        # Kernels are stored under a hash of their code, so the unchanged ones serve both commits.
        with contextlib.suppress(FileNotFoundError):
            shutil.copytree(ROOT / "lsopt/jit/built", folder / "lsopt/jit/built")
    return folder


def _import_from(folder: str) -> None:
    sys.path.insert(0, folder)


def traces(commit: str, models: list[Path], settings: list[str], jobs: int) -> list[Trace]:
    folder = ROOT if commit == WORKING_TREE else _checked_out(commit)
    stored, known = folder / "traces.json", {}
    if commit != WORKING_TREE and stored.exists():
        known = json.loads(stored.read_text())
    kernels = os.environ.get("OPENBLAS_CORETYPE", "")
    keys = {
        model: " ".join([hashlib.sha256(model.read_bytes()).hexdigest(), kernels, *settings])
        for model in models
    }
    missing = [model for model in models if keys[model] not in known]
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(jobs, context, _import_from, (str(folder),)) as pool:
        found = pool.map(partial(trace, settings=settings), missing)
        known |= {keys[model]: result for model, result in zip(missing, found, strict=True)}
    if commit != WORKING_TREE:
        stored.write_text(json.dumps(known))
    return [Trace(*known[keys[model]]) for model in models]


def difference(before: Trace, after: Trace) -> str:
    """The gravest kind that applies."""
    was_solved, is_solved = (side.status in SUCCESSES for side in (before, after))
    if before.status == after.status == "time_limit":
        shorter = min(before.iterations, after.iterations)
        agrees = before.objectives[:shorter] == after.objectives[:shorter]
        return "identical" if agrees else "other iterates"
    if was_solved != is_solved:
        return "gained" if is_solved else "lost"
    if before.status != after.status:
        return "other status"
    gap = abs(before.objective - after.objective)
    if is_solved and gap > SAME_OBJECTIVE * max(1.0, abs(before.objective)):
        return "other solution"
    if before.objectives != after.objectives:
        return "other iterates"
    return "identical" if before.solution == after.solution else "other .sol file"


def _describe(name: str, before: Trace, after: Trace) -> str:
    pairs = zip(before.objectives, after.objectives, strict=False)
    first = next((k for k, (old, new) in enumerate(pairs) if old != new), None)
    ends = (f"{side.status} {side.objective:.8g} in {side.iterations}" for side in (before, after))
    parting = "" if first is None else f", from iterate {first}"
    return f"  {name:32} {difference(before, after):15} {' -> '.join(ends)}{parting}"


def _report(folder: Path, models: list[Path], before: list[Trace], after: list[Trace]) -> bool:
    """True if nothing differs."""
    kinds, ratios = Counter[str](), []
    for model, old, new in zip(models, before, after, strict=True):
        kinds[kind := difference(old, new)] += 1
        if kind != "identical":
            print(_describe(model.name.removesuffix(".xz").removesuffix(".nl"), old, new))
        if old.status in SUCCESSES and new.status in SUCCESSES:
            ratios.append(max(1, new.iterations) / max(1, old.iterations))
    counts = ", ".join(f"{count} {kind}" for kind, count in kinds.most_common())
    ratio = statistics.geometric_mean(ratios or [1.0])
    print(f"{folder.name}: {counts}; iterations × {ratio:.3f} where both solve")
    uses = (sum("feral" in run.linear_solver for run in side) for side in (before, after))
    print("  feral ran on {} -> {} of them".format(*uses), flush=True)
    return kinds["identical"] == len(models)


def _models(folder: Path, pattern: str, share: float) -> list[Path]:
    found = [path for suffix in (".nl", ".nl.xz") for path in folder.glob(pattern + suffix)]
    if not found:
        sys.exit(f"{folder} holds no .nl or .nl.xz file named {pattern}")
    found.sort(key=lambda path: (path.stat().st_size, path.name))
    return sorted(found[: math.ceil(share * len(found))])


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("before")
    parser.add_argument("after")
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--only", default="*", help="a pattern for the models' names")
    parser.add_argument("--smallest", type=float, default=1.0, help="this share, by file size")
    parser.add_argument("--options", default="time_limit=20", help="for the solver")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    given = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    agreements = []
    for folder in given.folders:
        models = _models(folder, given.only, given.smallest)
        sides = (
            traces(commit, models, given.options.split(), given.jobs)
            for commit in (given.before, given.after)
        )
        agreements.append(_report(folder, models, *sides))
    return 0 if all(agreements) else 1


if __name__ == "__main__":
    sys.exit(main())
