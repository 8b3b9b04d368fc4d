"""The options of every solve, and of the interior-point method."""

import math
from dataclasses import dataclass

from lsopt.options.declare import option

METHODS = (
    *("auto", "interior", "cg_path", "ncg", "bfgs", "trust_region"),
    *("fsqp_active_set", "minimax", "fsqp_combined", "qpfree", "qpfree_ylq", "qpfree_interior"),
)
LINEAR_SOLVERS = ("auto", "supernodal", "cholmod", "cholmod_ldl", "qdldl", "feral", "dense")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class GeneralOptions:
    method: str = option("auto", "The algorithm.", METHODS)
    variant: str = option(
        "practical",
        "printed: a paper's method with that paper's own steps and settings.",
        ("practical", "printed"),
    )
    tol: float = option(1e-8, "Relative tolerance on the KKT conditions.", "(0, 1)")
    constr_viol_tol: float = option(
        1e-6, "The largest violation of a solution, both relative and absolute.", "(0, inf]"
    )
    acceptable_tol: float = option(
        1e-6, "Accept a point this accurate once progress has stopped.", "(0, inf]"
    )
    max_iter: int = option(
        -1, "Iteration limit; -1 is 3000, or 50000 for first-order methods.", "[-1, inf)"
    )
    time_limit: float = option(math.inf, "Wall-clock limit in seconds.", "[0, inf]")
    print_level: int = option(
        5, "0 prints nothing, 1 to 4 the summary, 5 and above every iteration.", "[0, 12]"
    )
    output_file: str = option(
        "", "A file for the iterations and the summary, laid out as Ipopt's.", ()
    )
    hessian: str = option(
        "exact", "Second derivatives, or their model.", ("exact", "bfgs", "lbfgs")
    )
    lbfgs_memory: int = option(10, "Pairs that limited-memory BFGS keeps.", "[1, 1000]")
    linear_solver: str = option(
        "auto", "The factorisation back end. qdldl runs supernodal.", LINEAR_SOLVERS
    )
    writer: str = option(
        "lsopt",
        "Whose NL writer reads a Pyomo model. With pyomo, every solve compiles it anew.",
        ("lsopt", "pyomo"),
    )
    threads: int = option(
        0,
        "Threads for large models; 0 is one for each core that the process may use, up to 4.",
        "[0, 256]",
    )
    scaling: str = option(
        "auto",
        "auto: scaling_factor suffixes, then gradient norms. gradient, user: only that one.",
        ("auto", "gradient", "user", "none"),
    )
    feasible: bool = option(
        False, "Once an iterate meets the inequalities and bounds, keep every later one inside."
    )
    derivative_test: str = option(
        "none",
        "Compare the derivatives that your own code gives with differences, before the solve.",
        ("none", "first-order", "second-order", "only-second-order"),
    )
    relax_integers: bool = option(False, "Treat integer variables as continuous.")
    mip_gap: float = option(
        1e-4,
        "Integers: the relative gap between solution and bound that ends the search.",
        "[0, inf)",
    )
    max_nodes: int = option(1_000_000, "Integers: the node limit of the search.", "[1, inf)")
    starts: int = option(1, "How many starts to try: yours, and then random ones.", "[1, inf)")
    seed: int = option(0, "Of the random starts.", "[0, inf)")
    warm_start: str = option(
        "auto",
        "auto: start from the last solve's multipliers, or those in suffixes. yes: trust the "
        "starting point even without any.",
        ("auto", "yes", "no"),
    )
    presolve: bool = option(
        True, "auto, interior: turn simple constraints into bounds, and set idle variables aside."
    )
    retries: int = option(3, "interior: further attempts after a failure.", "[0, 3]")
    mu_strategy: str = option(
        "adaptive", "interior: how the barrier parameter falls.", ("adaptive", "monotone")
    )
    elastic: bool = option(
        False, "interior: penalise the violation instead of enforcing each linearised constraint."
    )
    bound_damping: float = option(
        1e-5,
        "interior: the weight, times mu, of a linear penalty on the distance to a one-sided bound.",
        "[0, 1]",
    )
    mu_init: float = option(0.1, "interior: the first barrier parameter.", "(0, inf)")
    bound_push: float = option(
        0.01,
        "How far inside its bounds the start moves, in scales. If not set, the model decides.",
        "(0, inf)",
    )
    obj_scaling_factor: float = option(
        1.0, "A scaling factor for the objective; a negative one reverses its sense.", "(-inf, inf)"
    )
    nlp_lower_bound_inf: float = option(
        -1e19, "A lower bound at or below this is none.", "[-inf, inf)"
    )
    nlp_upper_bound_inf: float = option(
        1e19, "An upper bound at or above this is none.", "(-inf, inf]"
    )

    @property
    def is_auto(self) -> bool:
        return self.method == "auto"

    @property
    def uses_hessian(self) -> bool:
        """Whether the method evaluates second derivatives."""
        return self.hessian == "exact" and self.method not in ("ncg", "bfgs")
