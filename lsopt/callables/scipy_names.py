"""SciPy's names for methods and options."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

# "bfgs" is a method here too.
_METHODS = """
nelder-mead powell cg newton-cg l-bfgs-b tnc cobyla cobyqa slsqp trust-constr dogleg trust-ncg
trust-exact trust-krylov
""".split()
_RENAMED = {"maxiter": "max_iter", "gtol": "tol", "maxcor": "lbfgs_memory"}
_WITHOUT_EFFECT = """
accuracy adaptive barrier_tol c1 c2 catol direc eta f_target factorization_method fatol
feasibility_tol final_tr_radius ftol hess_inv0 inexact
initial_barrier_parameter initial_barrier_tolerance initial_constr_penalty initial_simplex
initial_tr_radius initial_trust_radius iprint max_trust_radius maxCGit maxls mesg_num minfev norm
offset rescale return_all rhobeg scale sparse_jacobian stepmx workers xatol xrtol xtol
""".split()


class Asked(NamedTuple):
    options: dict[str, Any]
    is_shown: bool
    most_calls: float
    notes: list[str]
    steps: tuple[Any, Any]  # of differences: absolute and relative
    stands_in: bool = False  # for Ipopt, whose option file then counts


def translated(given: Mapping[str, Any]) -> Asked:
    options = {
        _RENAMED.get(name, name): value for name, value in given.items() if value is not None
    }
    notes = []
    if str(options.get("method")).lower() in _METHODS:
        notes.append(f"{options.pop('method')} is SciPy's method; method=auto runs in its place.")
    if options.get("tol") == 0:
        notes.append("A tolerance of 0 cannot be met; the default is used.")
        del options["tol"]
    if ignored := [name for name in options if name in _WITHOUT_EFFECT]:
        notes.append(f"These options of SciPy's have no effect: {', '.join(ignored)}.")
    is_shown = options.pop("disp", options.pop("verbose", "print_level" in options))
    most_calls = min(options.pop("maxfun", math.inf), options.pop("maxfev", math.inf))
    steps = options.pop("eps", None), options.pop("finite_diff_rel_step", None)
    kept = {name: value for name, value in options.items() if name not in ignored}
    return Asked(kept, bool(is_shown), most_calls, notes, steps)
