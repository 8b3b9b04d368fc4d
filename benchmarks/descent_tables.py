"""The tables of the CG path and implicit dogleg papers, beside what lsopt computes.

python -m benchmarks.descent_tables
"""

from typing import Any

import numpy as np
from scipy.linalg import null_space

import lsopt
from lsopt.arrays import Floats
from lsopt.methods.descent.doglegs import ConvexModel, tangent_dogleg
from lsopt.methods.descent.implicit_dogleg import ImplicitDogleg
from models.linear_equality import PROBLEMS

CG_PATH_TABLE = {"hs28": 2, "hs48": 2, "hs49": 14, "hs50": 10, "hs51": 2}  # NF, which equals NG
STEP_LIMIT = 0.3
# By the second diagonal entry of B: the radius, the tangent dogleg's q and the implicit dogleg's.
DOGLEG_TABLES = {
    5.0: [
        (1.0, -12.642135624, -12.706491521),
        (1.5, -17.838203436, -18.209825575),
        (1.8, -20.595844123, -21.282503284),
        (2.36, -25.033982776, -26.605402413),
        (3.0, -31.442439446, -32.093838865),
        (4.0, -39.354809845, -39.536873516),
        (6.0, -50.744075760, -50.749216892),
        (6.3, -52.036515879, -52.036951807),
        (6.4, -52.444829034, -52.444305661),
        (6.5, -52.841989407, -52.840753509),
        (7.0, -54.662229476, -54.658468267),
        (8.0, -57.490211014, -57.486745678),
        (8.5, -58.505028511, -58.502380447),
        (8.6, -58.676394829, -59.939446057),
        (9.0, -59.257074687, -59.964568507),
        (9.5, -59.748170054, -59.987367773),
        (10.0, -59.979757639, -59.998933693),
    ],
    20.0: [
        (0.3, -3.770140687, -3.825648982),
        (0.67, -7.118505868, -7.892320985),
        (1.0, -10.896622252, -11.186904994),
        (2.0, -20.026890040, -20.070641529),
        (3.0, -27.722865703, -27.733242737),
        (3.5, -31.153497775, -31.158703979),
        (5.0, -39.879056251, -39.879490101),
        (5.7, -43.163177442, -43.163188623),
        (5.8, -43.591780528, -43.591749219),
        (6.5, -46.309000235, -46.308881419),
        (7.0, -47.947248925, -47.947118759),
        (8.0, -50.468975959, -50.468893766),
        (8.3, -51.029518712, -51.029454033),
        (8.4, -51.196282593, -52.440848945),
        (9.0, -51.986082151, -52.475203821),
        (9.5, -52.368347997, -52.493325055),
    ],
}


def cg_path_counts(name: str) -> tuple[int, int]:
    """NF and NG until the reduced gradient, or the fall in f, is at most 1e-6."""
    arguments = PROBLEMS[name].callables()
    basis, values = null_space(PROBLEMS[name].rows.toarray()), [arguments["fun"](arguments["x0"])]

    def has_converged(x: Floats) -> bool:
        values.append(arguments["fun"](x))
        return bool(
            min(np.linalg.norm(arguments["jac"](x) @ basis), values[-2] - values[-1]) <= 1e-6
        )

    points: dict[str, set[bytes]] = {"fun": set(), "jac": set()}

    def recording(name: str) -> Any:
        def function(x: Floats) -> Any:
            points[name].add(x.tobytes())
            return arguments[name](x)

        return function

    recorded = arguments | {name: recording(name) for name in points}
    result = lsopt.minimize(
        **recorded, method="cg_path", callback=has_converged, options={"variant": "printed"}
    )
    # The gradients that the scaling probes with, away from any trial point, are not the method's.
    return result.nfev, len(points["jac"] & points["fun"])


def dogleg_values(curvature: float, radius: float) -> tuple[float, float]:
    """q at the tangent and at the implicit dogleg's step, for g = (-10, -10)."""
    g, b = np.array([-10.0, -10.0]), np.array([1.0, curvature])
    model = ConvexModel(g, lambda v: b * v, lambda mu, v: v / (b + mu), -g / b)
    steps = tangent_dogleg(model)(radius), ImplicitDogleg(model, STEP_LIMIT)(radius)
    tangent, implicit = (float(step @ (g + 0.5 * b * step)) for step in steps)
    return tangent, implicit


def constrained_minimum(curvature: float, radius: float) -> float:
    """The least q within the radius, from a fine grid on the boundary. No step can lie below it."""
    angle = np.linspace(0, np.pi / 2, 200_001)
    a, b = radius * np.cos(angle), radius * np.sin(angle)
    return float((-10 * (a + b) + (a * a + curvature * b * b) / 2).min())


def main() -> None:
    print("CG path, Table 1\nproblem  paper   NF   NG")
    for name, published in CG_PATH_TABLE.items():
        print("{:8} {:5} {:4} {:4}".format(name, published, *cg_path_counts(name)))
    for number, (curvature, rows) in enumerate(DOGLEG_TABLES.items(), 1):
        print(f"\nDoglegs, Table {number}")
        print(f"radius {'tangent: paper':>15} {'lsopt':>15} {'implicit: paper':>17} {'lsopt':>15}")
        for radius, tangent, implicit in rows:
            ours, least = dogleg_values(curvature, radius), constrained_minimum(curvature, radius)
            remark = (
                f"  printed value is below the minimum, {least:.6f}" if implicit < least else ""
            )
            values = f"{tangent:15.9f} {ours[0]:15.9f} {implicit:17.9f} {ours[1]:15.9f}"
            print(f"{radius:6} {values}{remark}")


if __name__ == "__main__":
    main()
