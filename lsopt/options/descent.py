"""The parameters of the methods for unconstrained and linear-equality models."""

import math
from dataclasses import dataclass

from lsopt.options.declare import option

BETAS = ("zprp", "fr", "prp", "hs", "ls", "cd", "dy", "dprp", "huang")
SUBPROBLEMS = ("implicit_dogleg", "dogleg", "double_dogleg", "tangent_dogleg", "steihaug")
PRECONDITIONERS = ("auto", "hessian", "diagonal", "identity")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class DescentOptions:
    preconditioner: str = option(
        "auto",
        "cg_path: the Hessian, its diagonal or the identity. auto: the cheapest by prediction.",
        PRECONDITIONERS,
    )
    row_drop: float = option(
        0.0,
        "cg_path: the preconditioner leaves out a Jacobian row's entries below this share of its "
        "largest.",
        "[0, 1]",
    )
    cg_tol: float = option(
        0.0, "cg_path, steihaug: relative residual that ends the path; 0 adapts it.", "[0, 1)"
    )
    path_memory: int = option(
        0, "cg_path: Q, the earlier objectives that a step may rise to.", "[0, 1000]"
    )
    path_xi: float = option(
        0.02, "cg_path: the share of the predicted decrease that a step must achieve.", "(0, 1)"
    )
    path_omega: float = option(0.5, "cg_path: the backtracking factor.", "(0, 0.99]")
    path_vertices: int = option(20, "cg_path: the most vertices of a path stored.", "[2, inf)")
    beta: str = option("zprp", "ncg: the conjugacy formula.", BETAS)
    beta_mu: float = option(2.0, "ncg: the weight mu in zprp and dprp.", "(1, inf)")
    ncg_restart: int = option(
        -1,
        "ncg: steps between restarts; 0 is never; -1 is n for fr, cd and dy, else 5n.",
        "[-1, inf)",
    )
    wolfe_decrease: float = option(1e-4, "ncg, bfgs: the sufficient-decrease factor.", "(0, 0.5)")
    wolfe_curvature: float = option(
        0.0,
        "ncg, bfgs: the curvature factor; 0 is 0.9 for bfgs, 0.001 for zprp and dprp, else 0.1.",
        "[0, 1)",
    )
    subproblem: str = option("implicit_dogleg", "trust_region: the step.", SUBPROBLEMS)
    radius: float = option(0.0, "trust_region: the first radius; 0 chooses it.", "[0, inf)")
    max_radius: float = option(math.inf, "trust_region: the largest radius.", "(0, inf]")
    radius_eta: float = option(
        1e-4, "trust_region: the share of the predicted decrease that accepts a step.", "[0, 0.25)"
    )
    radius_search: bool = option(
        True, "trust_region: search back along a poor step before solving for another."
    )
    dogleg_limit: float = option(
        0.0,
        "implicit_dogleg: a fixed step limit (the paper's is 0.3); 0 is scale-free.",
        "[0, inf)",
    )
