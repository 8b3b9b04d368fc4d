"""The parameters of the feasible and minimax methods."""

from dataclasses import dataclass

from lsopt.options.declare import option


@dataclass(frozen=True, init=False, repr=False, eq=False)
class FeasibleOptions:
    arc_alpha: float = option(
        0.1,
        "Feasible methods: the share of the predicted decrease a step must achieve.",
        "(0, 0.5)",
    )
    arc_beta: float = option(
        0.6, "Feasible methods: the factor that shortens a rejected step.", "(0, 1)"
    )
    arc_tau: float = option(
        2.5, "Feasible methods: a step d ends norm(d)^tau inside a curved constraint.", "(2, 3)"
    )
    tilt_power: float = option(
        2.8, "Feasible methods: a direction d is turned inward by about norm(d)^power.", "(2, inf)"
    )
    tilt_theta: float = option(
        0.5, "Feasible methods: the share of the descent that turning inward must keep.", "(0, 1)"
    )
    working_set_epsilon: float = option(
        2.0,
        "Feasible methods: how far from active a constraint in the working set may be.",
        "(0, inf)",
    )
