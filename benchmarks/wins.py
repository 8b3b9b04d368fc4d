"""Each of the papers' methods beside `interior`, on the models that suit it best.

python -m benchmarks.wins
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from benchmarks.thesis_scale import measure
from models import applications, families, inequality, minimax

DESCENT = "cg_path", "trust_region", "bfgs", "ncg"
FEASIBLE = "fsqp_combined", "qpfree", "qpfree_interior"
CASES: dict[str, tuple[Callable[[], Any], tuple[str, ...]]] = {
    "logit": (families.logit, ("cg_path", "bfgs", "ncg")),
    "quartic": (families.quartic, DESCENT),
    "flow": (applications.flow, ("cg_path",)),
    "clearance": (partial(inequality.clearance, 10_000), FEASIBLE),
    "fir": (families.fir, ("minimax",)),
    "decay": (partial(minimax.decay, 10_000), ("minimax",)),
}


def main() -> None:
    for method in ("interior", "cg_path", "fsqp_combined"):  # loads the libraries
        measure(families.quartic(0.01) if method == "cg_path" else inequality.chain(200), method)
    print(f"{'':26}{'status':12}iterations  time over interior's")
    for name, (build, methods) in CASES.items():
        runs = {method: measure(build(), method) for method in ("interior", *methods)}
        for method, (report, seconds) in runs.items():
            ratio = seconds / runs["interior"][1]
            print(f"{name:10}{method:16}{report.status.name:16}{report.iterations:6}{ratio:8.2f}")


if __name__ == "__main__":
    main()
