"""What either writer gives."""

from typing import Any, NamedTuple

from lsopt.arrays import Floats
from lsopt.nl.reader import NlModel


class Inputs(NamedTuple):
    """What stays outside the NL model, so that it can change between solves."""

    parameters: list[Any]  # Params, fixed variables, and expressions of Params
    named: list[Any]  # the named expressions that were read
    constants: Floats  # by constraint: what has moved from its body to its bounds
    moving: list[int]  # the constraints with a bound that is not a plain number


class Written(NamedTuple):
    nl: NlModel
    variables: list[Any]
    constraints: list[Any]
    objectives: list[Any]
    libraries: list[str]  # of the external functions
    eliminated: list[tuple[Any, Any]]  # by Pyomo's presolve: a variable and its expression
    inputs: Inputs | None  # None if the data are folded into the numbers
    note: str = ""  # for the log
