"""One pass over Pyomo's trees, into flat arrays: no object for a node, and no recursion."""

import math
from typing import Any

import numpy as np

from lsopt.autodiff import ops
from lsopt.autodiff.graph import Tokens
from lsopt.compiling.writer import inlining, nodes
from lsopt.compiling.writer.inlining import DEFINITION

_ARITY = np.ones(DEFINITION + 1, np.int32)
_ARITY[[ops.NUMBER, ops.PARAMETER, ops.VARIABLE, ops.DEFINED, ops.STRING]] = 0
_ARITY[[ops.SUB, ops.MUL, ops.DIV, ops.POW, ops.MIN, ops.MAX]] = 2
_ARITY[[ops.LT, ops.LE, ops.EQ, ops.NE, ops.AND]] = 2
_ARITY[ops.IF] = 3
_KINDS: tuple[dict[type, int], ...] = {}, {}  # without and with `opens_data`


class Walk:
    """Trees in prefix order. Each list has an entry for every token of its kind, in their order."""

    def __init__(self, roots: list[Any], opens_data: bool = False) -> None:
        """An expression of Params is one parameter, unless the walk `opens_data`."""
        self._opens_data = opens_data
        self.codes: list[int] = []
        self.numbers: list[Any] = []
        self.parameters: list[Any] = []
        self.variables: list[Any] = []  # the fixed ones too
        self.named: list[Any] = []  # of each DEFINITION
        self.strings: list[str] = []
        self.functions: list[Any] = []
        self._uses: list[int] = []  # of each DEFINED: its place in `named`
        self._lengths: list[int] = []  # of each SUM and CALL
        self._place: dict[int, int] = {}  # in `named`, by id
        self._stack = roots[::-1]
        self._flatten()

    def tokens(self) -> Tokens:
        """An argument is the token's place in its list; for DEFINED, that of its definition."""
        op = np.frombuffer(bytes(self.codes), np.uint8).astype(np.int32)
        tokens = Tokens(len(op), op, np.empty(len(op), np.int32), np.empty(len(op), np.int32))
        lengths, uses = np.array(self._lengths, np.int32), np.array(self._uses, np.int32)
        inlining.complete(tokens, _ARITY, lengths, uses, np.zeros(len(_ARITY), np.int32))
        return tokens

    def _flatten(self) -> None:
        """The writer's time is spent here, so the common nodes come first and names are local."""
        stack, kinds, codes = self._stack, _KINDS[self._opens_data], self.codes
        numbers, variables = self.numbers, self.variables
        pop = stack.pop
        number, variable, total, product = ops.NUMBER, ops.VARIABLE, ops.SUM, ops.MUL
        monomial, binary = nodes.MONOMIAL, nodes.BINARY
        number_times_variable = product, number, variable
        while stack:
            node = pop()
            try:
                kind = kinds[type(node)]
                while kind > binary:
                    codes.append(kind - binary)
                    stack.append(node._r_arg)
                    node = node._l_arg
                    kind = kinds[type(node)]
            except KeyError:
                kinds[type(node)] = nodes.kind_of(node, self._opens_data)
                stack.append(node)
                continue
            if kind == variable:
                codes.append(kind)
                variables.append(node)
            elif kind == number:
                codes.append(kind)
                numbers.append(node)
            elif kind == monomial:
                factor = node._l_arg
                if type(factor) is float or type(factor) is int:
                    codes += number_times_variable
                    numbers.append(factor)
                    variables.append(node._r_arg)
                else:
                    codes.append(product)
                    stack += node._r_arg, factor
            elif kind == total:
                codes.append(kind)
                count = node._nargs
                self._lengths.append(count)
                if count:
                    stack += node._args[count - 1 :: -1]
            elif kind == ops.NEG:
                codes.append(kind)
                stack.append(node._arg)
            elif kind == nodes.OPERATOR:
                codes.append(node)
            elif kind == ops.PARAMETER:
                codes.append(kind)
                self.parameters.append(node)
            elif kind == nodes.FUNCTION:
                codes.append(nodes.function_named(node._name))
                stack.append(node._arg)
            else:
                self._add_other(node, kind)

    def _add_other(self, node: Any, kind: int) -> None:
        if kind == nodes.NAMED:
            self._add_named(node)
        elif kind == nodes.PUBLIC:
            self._add_opened(node)
        elif kind == ops.STRING:
            self._add_string(node if isinstance(node, str) else node.value)
        else:
            self.codes.append(ops.NUMBER)
            self.numbers.append(
                node() if kind == nodes.CONSTANT else 1.0 if kind == nodes.UNIT else math.nan
            )

    def _add_named(self, node: Any) -> None:
        if id(node) in self._place:
            self.codes.append(ops.DEFINED)
            self._uses.append(self._place[id(node)])
        else:
            self._place[id(node)] = len(self.named)
            self.codes.append(DEFINITION)
            self.named.append(node)
            self._stack.append(node.args[0])

    def _add_opened(self, node: Any) -> None:
        operation, operands = nodes.opened(node)
        self.codes.append(operation)
        self._stack += reversed(operands)
        if operation == ops.SUM or operation == ops.CALL:
            self._lengths.append(len(operands))
        if operation == ops.CALL:
            self.functions.append(node._fcn)

    def _add_string(self, text: Any) -> None:
        if not isinstance(text, str):
            raise nodes.Unknown(f"an argument of type {type(text).__name__}")
        self.codes.append(ops.STRING)
        self.strings.append(text)
