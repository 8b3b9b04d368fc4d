"""Read the segments of an .nl file into arrays."""

import re
from dataclasses import dataclass

import numpy as np

from lsopt.arrays import Floats, Ints, Mask
from lsopt.autodiff import ops
from lsopt.autodiff.graph import Graph, LinearTerms, Rowset, Tokens
from lsopt.core.problem import ComplementarityPairs
from lsopt.errors import NlFileError
from lsopt.nl import operators, scanner
from lsopt.nl.header import MAX_BYTES, Header, normalise, read_header

VARIABLES, CONSTRAINTS, OBJECTIVES, PROBLEM = range(4)  # what a suffix is attached to

_WORD = re.compile(rb"[ \t]*([^\s#]+)")
_FAULTS = {
    scanner.TRUNCATED: "the file ends too early",
    scanner.NOT_INTEGER: "expected a non-negative integer",
    scanner.OUT_OF_RANGE: "expected an integer below {detail}",
    scanner.TRAILING_TEXT: "unexpected text at the end of the line",
    scanner.BAD_NODE: "{key!r} cannot start this part of an expression",
    scanner.BAD_OPERATOR: "the operator o{detail} ({operator}) is not supported",
    scanner.UNDEFINED: "v{detail} is not a defined variable at this point",
    scanner.REPEATED: "this {key} segment appears twice",
    scanner.BAD_BOUND: (
        "expected a bound type from 0 to 4, or for a constraint 5 and a variable from 1"
    ),
    scanner.TOO_MANY_TERMS: "more linear terms than the {detail} that the header claims",
}


@dataclass
class NlModel:
    """What an .nl file holds. Of several objectives, the first counts."""

    header: Header
    graph: Graph
    maximize: bool
    x0: Floats
    has_start: Mask
    xl: Floats
    xu: Floats
    cl: Floats
    cu: Floats
    duals: Floats | None
    suffixes: dict[tuple[int, str], Floats]
    function_names: list[str]
    complementarity: ComplementarityPairs | None


class _NoRoomError(Exception):
    """Piecewise-linear terms expanded to more tokens than were allocated."""


def parse_nl(data: bytes, label: str = "the .nl data") -> NlModel:
    if len(data) > MAX_BYTES:
        raise NlFileError(f"{label} is larger than the limit of 2 GiB")
    data = normalise(data)
    header = read_header(data, label)
    try:
        return _Reader(data, label, header, len(data) // 2).read()
    except _NoRoomError:
        return _Reader(data, label, header, min(2 * len(data), MAX_BYTES)).read()


class _Reader:
    def __init__(self, data: bytes, label: str, header: Header, capacity: int) -> None:
        self.data, self.label, self.header = data, label, header
        self.state = np.zeros(7, np.int64)
        self.state[scanner.POSITION] = header.end - (not header.binary)
        self.state[scanner.NUMBERS] = scanner.FIRST_NUMBER
        self.source = scanner.Source(
            data=np.frombuffer(data, np.uint8),
            size=len(data),
            binary=header.binary,
            big_endian=header.big_endian,
            state=self.state,
            number_at=np.empty(len(data) // 2 + 8, np.int64),
        )
        self.targets = scanner.Targets(
            n=header.n,
            m=header.m,
            objectives=header.objectives,
            defined=header.defined,
            functions=header.functions,
            terms=header.linear_terms,
            operator=operators.TABLE.ravel(),
            tokens=Tokens(capacity, *(np.empty(capacity + 1, np.int32) for _ in range(3))),
            root=np.full(header.m + header.objectives + header.defined, -1, np.int32),
            sense=np.zeros(header.objectives + 1, np.int32),
            term=np.empty(3 * header.linear_terms, np.int32),
        )
        self.bounds: dict[str, tuple[Ints, Ints]] = {}
        self.tables: dict[tuple[int, str], tuple[Ints, Ints]] = {}
        self.starts: dict[str, tuple[Ints, Ints]] = {}
        self.complements = np.zeros((header.m, 2), np.int32)
        self.function_names = [""] * header.functions
        self.sizes = header.n, header.m, header.objectives, 1

    def read(self) -> NlModel:
        scanner.end_line(self.source)
        while (key := scanner.read_functions(self.source, self.targets)) >= 0:
            self._segment(chr(key))
        self._raise_fault()
        self._check_complete()
        numbers = self._binary_numbers() if self.header.binary else self._text_numbers()

        def spread(table: tuple[Ints, Ints] | None, size: int) -> Floats:
            values = np.zeros(size)
            if table:
                values[table[0]] = numbers[table[1]]
            return values

        graph = self._graph(numbers)
        none = np.zeros((2, 0), np.int32)
        xl, xu = (numbers[side] for side in self.bounds.get("b", none))
        cl, cu = (numbers[side] for side in self.bounds.get("r", none))
        has_start = np.zeros(self.header.n, np.bool_)
        has_start[self.starts.get("x", none)[0]] = True
        return NlModel(
            header=self.header,
            graph=graph,
            maximize=bool(self.targets.sense[0]),
            x0=spread(self.starts.get("x"), self.header.n),
            has_start=has_start,
            xl=xl,
            xu=xu,
            cl=cl,
            cu=cu,
            duals=spread(self.starts["d"], self.header.m) if "d" in self.starts else None,
            suffixes={key: spread(table, self.sizes[key[0]]) for key, table in self.tables.items()},
            function_names=self.function_names,
            complementarity=self._complementarity(xl, xu),
        )

    def _complementarity(self, xl: Floats, xu: Floats) -> ComplementarityPairs | None:
        if not self.complements.any():
            return None
        constraints = np.flatnonzero(self.complements[:, 1])
        flags, numbers = self.complements[constraints].astype(np.intp).T
        variables = numbers - 1  # the file counts them from 1
        lower = np.where(flags & 1, xl[variables], -np.inf)
        upper = np.where(flags & 2, xu[variables], np.inf)
        count = len(constraints)
        return ComplementarityPairs(
            variables, np.zeros(count, np.bool_), lower, upper, constraints, np.zeros(count)
        )

    def _segment(self, key: str) -> None:
        n, m = self.header.n, self.header.m
        if key in "br":
            count = n if key == "b" else m
            self.bounds[key] = np.empty(count, np.int32), np.empty(count, np.int32)
            scanner.end_line(self.source)
            scanner.read_bounds(
                self.source, count, *self.bounds[key], n * (key == "r"), self.complements
            )
        elif key in "xd":
            size = n if key == "x" else m
            self.starts[key] = self._table(self._index(size + 1), size, 8)
        elif key == "k" and n == 0 and not self.header.binary:
            self._name()  # Pyomo writes k-1
            scanner.end_line(self.source)
        elif key == "k":
            self._table(self._index(max(n, 1)), scanner.LARGEST, 0)
        elif key == "S":
            kind = self._index(8)
            size = self.sizes[kind & 3]
            count = self._index(size + 1)
            name = self._name()
            self.tables[kind & 3, name] = self._table(count, size, 8 if kind & 4 else 4)
        elif key == "F":
            index = self._index(self.header.functions)
            self._index(2)
            self._skip_argument_count()
            self.function_names[index] = self._name()
            scanner.end_line(self.source)
        else:
            position = int(self.state[scanner.POSITION]) - 1
            raise self._error(position, f"{key!r} does not start a known segment")

    def _index(self, limit: int) -> int:
        value = scanner.read_index(self.source, limit)
        self._raise_fault()
        return value

    def _table(self, count: int, limit: int, width: int) -> tuple[Ints, Ints]:
        index, number = np.empty(count, np.int32), np.empty(count, np.int32)
        scanner.end_line(self.source)
        scanner.read_table(self.source, count, limit, width, index, number)
        return index, number

    def _skip_argument_count(self) -> None:
        if self.header.binary:
            self._take(4)
        else:
            self._name()

    def _name(self) -> str:
        if self.header.binary:
            return self._take(self._index(scanner.LARGEST)).decode(errors="replace")
        position = int(self.state[scanner.POSITION])
        if not (word := _WORD.match(self.data, position)):
            raise self._error(position, "expected a name")
        self.state[scanner.POSITION] = word.end()
        return word[1].decode(errors="replace")

    def _take(self, length: int) -> bytes:
        position = int(self.state[scanner.POSITION])
        if position + length > len(self.data):
            raise self._error(position, _FAULTS[scanner.TRUNCATED])
        self.state[scanner.POSITION] += length
        return self.data[position : position + length]

    def _error(self, position: int, cause: str) -> NlFileError:
        line = self.data.count(b"\n", 0, position) + 1
        where = f"byte {position}" if self.header.binary else f"line {line}"
        return NlFileError(f"{self.label}, {where}: {cause}")

    def _raise_fault(self) -> None:
        fault, position, detail = map(int, self.state[scanner.FAULT : scanner.DETAIL + 1])
        if fault == scanner.NO_ROOM:
            if self.targets.tokens.length < len(self.data):
                raise _NoRoomError
            raise self._error(position, "the expressions claim more operands than the file holds")
        if fault:
            operator = operators.UNSUPPORTED.get(detail, "unknown")
            cause = _FAULTS[fault].format(detail=detail, key=chr(detail % 256), operator=operator)
            raise self._error(position, cause)

    def _check_complete(self) -> None:
        """A file cut between two segments is well formed; only the header shows the loss."""
        header = self.header
        missing = ""
        unread = np.flatnonzero(self.targets.root[: header.m + header.objectives] < 0)
        if len(unread):
            row = unread[0]
            missing = f"segment C{row}" if row < header.m else f"segment O{row - header.m}"
        elif header.n and "b" not in self.bounds:
            missing = "the variable bounds (segment b)"
        elif header.m and "r" not in self.bounds:
            missing = "the constraint bounds (segment r)"
        elif lost := header.linear_terms - self.state[scanner.TERMS]:
            missing = f"{lost} of its {header.linear_terms} linear terms (segments J and G)"
        elif "" in self.function_names:
            missing = f"segment F{self.function_names.index('')}"
        if missing:
            raise self._error(len(self.data), f"the file ends without {missing}")

    def _number_pool(self) -> Floats:
        numbers = np.empty(self.state[scanner.NUMBERS])
        numbers[: scanner.FIRST_NUMBER] = 0.0, -np.inf, np.inf
        return numbers

    def _text_numbers(self) -> Floats:
        numbers = self._number_pool()
        rest = np.empty(len(self.data) + 1, np.uint8)
        powers = np.array([float(10**k) for k in range(scanner.MOST_DIGITS + 1)])
        used = scanner.convert_decimals(self.source, numbers, powers, rest)
        words = rest[:used].tobytes().split(b" ")[:-1]
        unconverted = np.flatnonzero(np.isnan(numbers))
        try:
            numbers[unconverted] = np.fromiter(map(float, words), float, len(words))
        except ValueError:
            numbers[unconverted] = [_float_or_nan(word) for word in words]
        return self._without_nan(numbers)

    def _binary_numbers(self) -> Floats:
        numbers = self._number_pool()
        position, width = np.divmod(self.source.number_at[scanner.FIRST_NUMBER : len(numbers)], 16)
        order = ">" if self.header.big_endian else "<"
        for size, kind in ((8, "f8"), (4, "i4"), (2, "i2")):
            every_offset = np.ndarray((len(self.data) - size + 1,), order + kind, self.data, 0, 1)
            chosen = np.flatnonzero(width == size)
            numbers[scanner.FIRST_NUMBER + chosen] = every_offset[position[chosen]]
        return self._without_nan(numbers)

    def _without_nan(self, numbers: Floats) -> Floats:
        for index in np.flatnonzero(np.isnan(numbers))[:1]:
            raise self._error(int(self.source.number_at[index]) // 16, "expected a number")
        return numbers

    def _graph(self, numbers: Floats) -> Graph:
        m = self.header.m
        length = int(self.state[scanner.TOKENS])
        op, argument, arity = self.targets.tokens[1:]
        op[length] = ops.NUMBER
        argument[length] = scanner.ZERO
        arity[length] = 0
        tokens = Tokens(length + 1, *(a[: length + 1].copy() for a in (op, argument, arity)))
        strings = {}
        for token in np.flatnonzero(tokens.op == ops.STRING):
            text = self.data[argument[token] : argument[token] + arity[token]]
            strings[int(token)] = text.decode(errors="replace")
            tokens.arity[token] = 0

        row, variable, number = self.targets.term.reshape(-1, 3).T
        coefficient = numbers[number]

        def linear(first: int, end: int) -> LinearTerms:
            kept = (row >= first) & (row < end) & (coefficient != 0)
            return LinearTerms(row[kept] - first, variable[kept], coefficient[kept])

        root = self.targets.root
        objective = root[m : m + 1] if self.header.objectives else np.array([length], np.int32)
        rowsets = Rowset(objective, linear(m, m + 1)), Rowset(root[:m], linear(0, m))
        return Graph(self.header.n, tokens, numbers, *rowsets, strings)


def _float_or_nan(word: bytes) -> float:
    try:
        return float(word)
    except ValueError:
        return np.nan
