"""lsopt's NL writer. It gives the reader's own arrays, with the model's data as parameters."""

import math
from dataclasses import replace
from typing import Any, NamedTuple, NoReturn

import numpy as np
from pyomo.common.config import ConfigDict
from pyomo.core import Constraint, Objective, maximize
from pyomo.repn.util import FileDeterminism_to_SortComponents, row_order2row_map

from lsopt.arrays import Floats, Indices, Ints, Mask, max_norm
from lsopt.autodiff import ops
from lsopt.autodiff.graph import Graph, LinearTerms, Rowset, Tokens
from lsopt.compiling.data import missing_anywhere, values_of
from lsopt.compiling.survey import active_parts
from lsopt.compiling.variables import PyomoVariables
from lsopt.compiling.writer import inlining, numbering, ordering
from lsopt.compiling.writer.constants import fold_constants
from lsopt.compiling.writer.distinct import numbered
from lsopt.compiling.writer.linear_terms import Split, split
from lsopt.compiling.writer.nodes import Unknown
from lsopt.compiling.writer.sides import less_constants, sides_of
from lsopt.compiling.writer.walk import Walk
from lsopt.compiling.writer.written import Inputs, Written
from lsopt.errors import ModelError, with_missing_data
from lsopt.nl.header import Header
from lsopt.nl.reader import NlModel


class Parts(NamedTuple):
    """What is active in a model."""

    model: Any
    objectives: list[Any]
    constraints: list[Any]

    @staticmethod
    def of(model: Any, config: ConfigDict) -> "Parts":
        sorter = FileDeterminism_to_SortComponents(config.file_determinism)
        objectives = active_parts(model, Objective, sorter)
        return Parts(model, objectives, active_parts(model, Constraint, sorter))


class _Leaves(NamedTuple):
    """What the walk's tokens refer to."""

    variables: list[Any]
    parameters: list[Any]  # and then the variables again, for those that are fixed
    numbers: Floats
    exported: Ints  # the variables that the model is to have even if no function does


def write(parts: Parts, config: ConfigDict, folds_data: bool = False) -> Written:
    """With `folds_data`, Params and fixed variables become numbers, as a file needs."""
    sides = sides_of(_in_row_order(parts.constraints, config))
    objectives = [goal.expr for goal in parts.objectives] or [0.0]
    walk = Walk(objectives + sides.bodies)
    tokens = walk.tokens()
    leaves = _number_leaves(walk, tokens, parts.model, config, folds_data)
    owners = [*(parts.objectives or [None]), *sides.constraints]
    end = inlining.subtree_ends(tokens)
    for k in inlining.circular(tokens, end) if walk.named else ():
        raise ModelError(f"{walk.named[k].name} is defined in terms of itself")
    forest = inlining.inlined(tokens, end, len(owners))
    numbers, has_cancelled = fold_constants(forest, leaves.numbers, len(leaves.variables))
    found = split(forest, numbers, len(leaves.variables), len(objectives))
    tree_of = forest.output.argsort(kind="stable")[forest.size - len(owners) :]
    if any(
        math.isnan(max_norm(v)) for v in (found.numbers, found.constant, found.linear.coefficient)
    ):
        _refuse_nan(parts.model, _holder_of_nan(tokens, end, leaves.numbers, walk.named, owners))

    # The format has the nonlinear functions first.
    of_objectives, of_constraints = tree_of[: len(objectives)], tree_of[len(objectives) :]
    goal_order = (found.rest[of_objectives] < 0).argsort(kind="stable")
    order = (found.rest[of_constraints] < 0).argsort(kind="stable")
    of_objectives, of_constraints = of_objectives[goal_order], of_constraints[order]
    goals = [parts.objectives[k] for k in goal_order[: len(parts.objectives)]]
    columns = _Columns(found, of_objectives, of_constraints, leaves, has_cancelled, parts.model)
    graph, parameters = _graph(found, of_objectives[:1], of_constraints, columns.number, leaves)
    functions = number_functions(graph.tokens, walk.functions)
    constants = found.constant[of_constraints]
    nl = NlModel(
        header=Header.of_sizes(graph, len(goals), len(functions), columns.integers),
        graph=with_strings(graph, walk.strings),
        maximize=bool(goals) and goals[0].sense == maximize,
        x0=columns.x0,
        has_start=columns.has_start,
        xl=columns.lower,
        xu=columns.upper,
        cl=less_constants(sides.lower[order], constants),
        cu=less_constants(sides.upper[order], constants),
        duals=None,
        suffixes={},
        function_names=list(functions),
        complementarity=None,
    )
    moving = sorted(order.argsort()[sides.moving].tolist()) if sides.moving else []
    return Written(
        nl=nl,
        variables=columns.variables,
        constraints=_picked(sides.constraints, order),
        objectives=goals,
        libraries=sorted(set(functions.values())),
        eliminated=[],
        inputs=None if folds_data else Inputs(parameters, walk.named, constants, moving),
    )


def _in_row_order(constraints: list[Any], config: ConfigDict) -> list[Any]:
    if not (place := row_order2row_map(config)):
        return constraints
    return sorted(constraints, key=lambda constraint: place.get(id(constraint), len(place)))


def _picked(items: list[Any], places: Indices | Ints) -> list[Any]:
    return list(map(items.__getitem__, places.tolist()))


def _number_leaves(
    walk: Walk, tokens: Tokens, model: Any, config: ConfigDict, folds_data: bool
) -> _Leaves:
    """In place, each token gets the number of its distinct variable or parameter."""
    _, op, argument, _ = tokens
    wanted = config.export_nonlinear_variables or ()
    exported = [v for item in wanted for v in (item.values() if item.is_indexed() else [item])]
    variables, uses = numbering.numbered_variables(walk.variables + exported, model, config)
    uses, of_exported = uses[: len(walk.variables)], uses[len(walk.variables) :]
    parameters, of_parameters = numbered(walk.parameters)
    argument[op == ops.PARAMETER] = of_parameters
    is_fixed = np.array(PyomoVariables(variables).are_fixed(), np.bool_)
    at = (op == ops.VARIABLE).nonzero()[0]
    argument[at] = uses + len(parameters) * is_fixed[uses]
    op[at[is_fixed[uses]]] = ops.PARAMETER
    parameters += variables
    numbers = np.array(walk.numbers, float)
    if folds_data:
        at = np.flatnonzero(op == ops.PARAMETER)
        used, place = np.unique(argument[at], return_inverse=True)
        op[at] = ops.NUMBER
        argument[at] = len(numbers) + place
        numbers = np.append(numbers, values_of(_picked(parameters, used)))
    return _Leaves(variables, parameters, numbers, of_exported[~is_fixed[of_exported]])


class _Columns:
    """The variables that some function has, in the order of the format."""

    def __init__(
        self,
        found: Split,
        objectives: Indices,
        constraints: Indices,
        leaves: _Leaves,
        has_cancelled: Mask,
        model: Any,
    ) -> None:
        count = len(leaves.variables)
        roots = found.whole[objectives], found.whole[constraints]
        where = ordering.nonlinear_in(found.tokens, *roots, count)
        where[leaves.exported] |= ordering.IN_CONSTRAINT
        is_used = (where > 0) | has_cancelled
        is_used[found.linear.variable] = True
        used = is_used.nonzero()[0]
        present = PyomoVariables(_picked(leaves.variables, used))
        lower, upper, integers = present.bounds()
        x0, has_start = present.values()
        for j in np.isnan(x0).nonzero()[0]:
            _refuse_nan(model, leaves.variables[used[j]].name)
        is_integer: Mask = np.zeros(len(used), np.bool_)
        is_integer[integers] = True
        order = ordering.format_order(where[used], is_integer)
        self.variables = _picked(leaves.variables, used[order])
        self.number = np.full(count, -1, np.int32)  # by the walk's number
        self.number[used[order]] = np.arange(len(used))
        self.lower = lower[order]
        self.upper = upper[order]
        self.x0 = x0[order]
        self.has_start = has_start[order]
        self.integers = is_integer[order].nonzero()[0]


def _graph(
    found: Split, objective: Indices, constraints: Indices, column: Ints, leaves: _Leaves
) -> tuple[Graph, list[Any]]:
    """With the parameters that it has, whose values follow its numbers."""
    _, op, argument, _ = found.tokens
    is_variable = op == ops.VARIABLE
    argument[is_variable] = column[argument[is_variable]]
    is_parameter = op == ops.PARAMETER
    is_used = np.zeros(len(leaves.parameters), np.bool_)
    is_used[argument[is_parameter]] = True
    used, first = is_used.nonzero()[0], len(found.numbers)
    argument[is_parameter] = first + used.searchsorted(argument[is_parameter])

    def rowset(trees: Indices) -> Rowset:
        row_of = np.full(len(found.whole), -1, np.int32)
        row_of[trees] = np.arange(len(trees))
        row = row_of[found.linear.row]
        kept = ((row >= 0) & (found.linear.coefficient != 0)).nonzero()[0]
        variable = column[found.linear.variable[kept]]
        order = (row[kept].astype(np.int64) * len(column) + variable).argsort(kind="stable")
        kept = kept[order]
        terms = LinearTerms(row[kept], variable[order], found.linear.coefficient[kept])
        return Rowset(found.whole[trees], terms)

    graph = Graph(
        n=int(np.count_nonzero(column >= 0)),
        tokens=found.tokens,
        numbers=np.concatenate((found.numbers, np.zeros(len(used)))),
        objective=rowset(objective),
        constraints=rowset(constraints),
        parameters=np.arange(first, first + len(used), dtype=np.int32),
    )
    return graph, _picked(leaves.parameters, used)


def number_functions(tokens: Tokens, called: list[Any]) -> dict[str, str]:
    """In place, each call gets the number of its function. Returns their libraries, by name."""
    libraries: dict[str, str] = {}
    numbers: dict[str, int] = {}
    for token in np.flatnonzero(tokens.op == ops.CALL).tolist() if called else ():
        function = called[tokens.argument[token]]
        name = function._function
        if libraries.setdefault(name, function._library) != function._library:
            raise Unknown(f"two libraries for the function {name}")
        tokens.argument[token] = numbers.setdefault(name, len(numbers))
    return libraries


def with_strings(graph: Graph, strings: list[str]) -> Graph:
    if not strings:
        return graph
    _, op, argument, _ = graph.tokens
    at = np.flatnonzero(op == ops.STRING).tolist()
    return replace(graph, strings={token: strings[argument[token]] for token in at})


def _holder_of_nan(
    tokens: Tokens, end: Ints, numbers: Floats, named: list[Any], owners: list[Any]
) -> str:
    """The innermost named expression, objective or constraint around the first NaN."""
    at = np.flatnonzero(tokens.op == ops.NUMBER)
    for token in at[np.isnan(numbers[tokens.argument[at]])]:
        is_definition = tokens.op[:token] == inlining.DEFINITION
        definitions = np.flatnonzero(is_definition & (end[:token] > token))
        if len(definitions):
            return str(named[tokens.argument[definitions[-1]]].name)
        root = 0
        for owner in owners:
            if (root := end[root]) > token:
                return str(owner.name)
    return "an expression"


def _refuse_nan(model: Any, name: str) -> NoReturn:
    text = f"{name} holds a value that is not a finite number"
    raise ModelError(with_missing_data(text, missing_anywhere(model)))
