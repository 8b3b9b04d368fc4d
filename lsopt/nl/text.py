"""An NL model as the text of an .nl file, after D. M. Gay, "Writing .nl Files"."""

from collections.abc import Iterator

import numpy as np

from lsopt.arrays import Floats, Ints, Mask
from lsopt.autodiff import ops
from lsopt.autodiff.graph import Rowset
from lsopt.nl.operators import CODES
from lsopt.nl.reader import NlModel


def nl_text(model: NlModel) -> str:
    """The model must be in the format's order, and have no parameters."""
    return "".join(f"{line}\n" for line in _Text(model).lines())


class _Text:
    def __init__(self, model: NlModel) -> None:
        graph = model.graph
        self._model = model
        self._graph = graph
        self._op, self._argument, self._arity = (part.tolist() for part in graph.tokens[1:])
        self._numbers = graph.numbers.tolist()
        defined = np.unique(graph.tokens.argument[graph.tokens.op == ops.DEFINED]).tolist()
        self._index = {root: graph.n + k for k, root in enumerate(defined)}
        self._variables: dict[int, set[int]] = {}  # by the root of a tree
        for root in (*defined, *graph.constraints.root.tolist(), int(graph.objective.root[0])):
            self._variables[root] = self._variables_under(root)
        self._jacobian = self._entries(graph.constraints)
        self._gradient = self._entries(graph.objective)[: model.header.objectives]

    def _tokens(self, root: int) -> Iterator[int]:
        token = root
        due = 1
        while due:
            yield token
            due += self._arity[token] - 1
            token += 1

    def _variables_under(self, root: int) -> set[int]:
        found = set()
        for token in self._tokens(root):
            if self._op[token] == ops.VARIABLE:
                found.add(self._argument[token])
            elif self._op[token] == ops.DEFINED:
                found |= self._variables[self._argument[token]]
        return found

    def _entries(self, functions: Rowset) -> list[dict[int, float]]:
        """The file lists every variable of a function, with a zero if it has no linear term."""
        entries = [dict.fromkeys(self._variables[root], 0.0) for root in functions.root.tolist()]
        for row, variable, coefficient in zip(*(p.tolist() for p in functions.linear), strict=True):
            entries[row][variable] = coefficient
        return entries

    def lines(self) -> Iterator[str]:
        model = self._model
        graph = self._graph
        yield from self._header()
        for k, name in enumerate(model.function_names):
            yield f"F{k} 1 -1 {name}"
        for (kind, name), values in model.suffixes.items():
            is_whole = np.array_equal(values, values.astype(np.int32))
            numbers = values.astype(np.int32) if is_whole else values
            yield from _table(f"S{kind + 4 * (not is_whole)} {{}} ", numbers, values != 0, name)
        for root, index in self._index.items():
            yield f"V{index} 0 0"
            yield from self._expression(root)
        for i, root in enumerate(graph.constraints.root.tolist()):
            yield f"C{i}"
            yield from self._expression(root)
        if self._gradient:
            yield f"O0 {int(model.maximize)}"
            yield from self._expression(int(graph.objective.root[0]))
        if model.duals is not None:
            yield from _table("d{}", model.duals, model.duals != 0)
        yield from _table("x{}", model.x0, model.has_start)
        yield from self._bounds()
        yield from self._linear_parts()

    def _header(self) -> Iterator[str]:
        model = self._model
        graph = self._graph
        n = graph.n
        in_constraints = self._nonlinear_variables(graph.constraints.root)
        in_objective = self._nonlinear_variables(graph.objective.root)
        # The groups follow each other: nonlinear in both, in constraints, and in the objective.
        both = len(in_constraints & in_objective)
        of_constraints = max(in_constraints, default=-1) + 1
        of_objective = max(in_objective, default=-1) + 1
        ends = [both, of_constraints, max(of_constraints, of_objective), n]
        *nonlinear, linear = np.diff(np.searchsorted(model.header.integers, [0, *ends])).tolist()
        is_constant = graph.tokens.op[graph.constraints.root] == ops.NUMBER
        partners = model.complementarity.partner if model.complementarity else np.zeros(0, int)
        is_equality = model.cl == model.cu
        is_range = np.isfinite(model.cl) & np.isfinite(model.cu) & ~is_equality
        has_tree = self._op[graph.objective.root[0]] != ops.NUMBER
        yield "g3 1 1 0"
        for numbers in (
            (n, len(self._jacobian), len(self._gradient), is_range.sum(), is_equality.sum()),
            ((~is_constant).sum(), has_tree, len(partners), 0, 0, 0),
            (0, 0),
            (of_constraints, of_objective, both),
            (0, len(model.function_names), 0, 1),
            (0, linear, *nonlinear),
            (sum(map(len, self._jacobian)), sum(map(len, self._gradient))),
            (0, 0),
            (len(self._index), 0, 0, 0, 0),
        ):
            yield "".join(f" {int(number)}" for number in numbers)

    def _nonlinear_variables(self, roots: Ints) -> set[int]:
        return set[int]().union(*(self._variables[root] for root in roots.tolist()))

    def _expression(self, root: int) -> Iterator[str]:
        for token in self._tokens(root):
            op = self._op[token]
            argument = self._argument[token]
            arity = self._arity[token]
            if op == ops.NUMBER:
                yield f"n{self._numbers[argument]!r}"
            elif op == ops.VARIABLE or op == ops.DEFINED:
                yield f"v{argument if op == ops.VARIABLE else self._index[argument]}"
            elif op == ops.STRING:
                text = self._graph.strings[token]
                yield f"h{len(text.encode())}:{text}"
            elif op == ops.CALL:
                yield f"f{argument} {arity}"
            elif op in (ops.SUM, ops.MIN, ops.MAX):
                yield f"o{CODES[op]}\n{arity}"
            else:
                yield f"o{CODES[op]}"

    def _bounds(self) -> Iterator[str]:
        model = self._model
        ranges = list(map(_range, model.cl.tolist(), model.cu.tolist()))
        if pairs := model.complementarity:
            flags = np.isfinite(pairs.lower) + 2 * np.isfinite(pairs.upper)
            for i, flag, j in zip(pairs.partner, flags, pairs.bounded, strict=True):
                ranges[i] = f"5 {flag} {j + 1}"
        if ranges:
            yield from ("r", *ranges)
        if self._graph.n:
            yield from ("b", *map(_range, model.xl.tolist(), model.xu.tolist()))

    def _linear_parts(self) -> Iterator[str]:
        if n := self._graph.n:
            columns = np.array([j for entries in self._jacobian for j in entries], np.intp)
            yield f"k{n - 1}"
            yield from map(str, np.cumsum(np.bincount(columns, minlength=n))[:-1].tolist())
        for key, functions in ("J", self._jacobian), ("G", self._gradient):
            for row, entries in enumerate(functions):
                if entries:
                    yield f"{key}{row} {len(entries)}"
                    yield from (f"{j} {entries[j]!r}" for j in sorted(entries))


def _table(heading: str, values: Floats | Ints, is_given: Mask, name: str = "") -> Iterator[str]:
    given = np.flatnonzero(is_given)
    if len(given):
        yield heading.format(len(given)) + name
        yield from map("{} {!r}".format, given.tolist(), values[given].tolist())


def _range(lower: float, upper: float) -> str:
    if lower == upper:
        return f"4 {lower!r}"
    if lower == -np.inf:
        return "3" if upper == np.inf else f"1 {upper!r}"
    return f"2 {lower!r}" if upper == np.inf else f"0 {lower!r} {upper!r}"
