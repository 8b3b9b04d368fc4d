"""The papers' own settings, which `variant=printed` makes the defaults."""

from collections.abc import Mapping
from typing import Any

from lsopt.errors import OptionError


def _chapter(alpha: float, beta: float, tau: float, **more: float) -> dict[str, Any]:
    return {"hessian": "bfgs", "arc_alpha": alpha, "arc_beta": beta, "arc_tau": tau, **more}


SETTINGS: dict[str, dict[str, Any]] = {
    "fsqp_active_set": _chapter(0.3, 0.5, 2.7, tilt_power=3.0),  # ν = 2, and z is a further ‖d‖
    "minimax": _chapter(0.45, 0.6, 2.5, working_set_epsilon=2.1),
    "fsqp_combined": _chapter(0.2, 0.6, 2.8, tilt_power=3.0),
    "qpfree": _chapter(0.25, 0.6, 2.85, tilt_power=2.7, tilt_theta=0.3),
    "qpfree_ylq": _chapter(0.25, 0.6, 2.85, tilt_power=2.7, tilt_theta=0.3),
    # The printed α = 0.55 is outside the range that the proof needs, and rejects unit steps.
    "qpfree_interior": _chapter(0.25, 0.6, 2.5, tilt_power=2.8, tilt_theta=0.35),
    "cg_path": {"preconditioner": "identity", "cg_tol": 1e-10, "path_vertices": 2000},
    "ncg": {"wolfe_curvature": 0.1, "ncg_restart": 0},
    "bfgs": {"hessian": "bfgs"},
    "trust_region": {"dogleg_limit": 0.3, "radius_search": False, "radius": 1.0},
}
ONLY_PRINTED = "qpfree_ylq"


def with_printed_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """The papers work in the model's own units, so nothing is scaled."""
    method = given.get("method", "auto")
    if method not in SETTINGS:
        raise OptionError(
            f"variant=printed needs one of the papers' methods, not method={method}: "
            f"{', '.join(SETTINGS)}"
        )
    if given.get("variant") == "practical":
        raise OptionError(f"method={method} exists only as printed; its successor is qpfree")
    settings = {"variant": "printed", "scaling": "none", **SETTINGS[method]}
    if given.get("beta") == "fr":  # the notes restart it every n steps
        settings.pop("ncg_restart", None)
    return settings | dict(given)
