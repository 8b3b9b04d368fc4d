"""The .nl text of an ordinary expression, by plain recursion.

Pyomo's walker builds several objects for every node, and takes about four times as long. Whatever
it treats specially is left to it: named expressions, conditions, external functions, and constants
that are zero or not finite.
"""

from collections.abc import Callable
from typing import Any

from pyomo.common.numeric_types import native_numeric_types as numbers
from pyomo.core.expr import numeric_expr as nodes
from pyomo.repn.ampl import TextNLTemplate

_UNARY = TextNLTemplate.unary | {"abs": TextNLTemplate.abs}
_SUMS = {nodes.SumExpression, nodes.LinearExpression}
_PRODUCTS = {nodes.ProductExpression, nodes.MonomialTermExpression}
_FUNCTIONS = {nodes.UnaryFunctionExpression, nodes.AbsExpression}
_BINARY = {nodes.DivisionExpression: "o3\n", nodes.PowExpression: "o5\n"}
_BINARY |= dict.fromkeys(_PRODUCTS, "o2\n")
ORDINARY = {*_SUMS, *_BINARY, *_FUNCTIONS, nodes.NegationExpression}


class _Special(Exception):
    pass


class Parts:
    """An expression as a constant, linear terms by variable id, and texts with their variables."""

    def __init__(self) -> None:
        self.constant, self.linear = 0.0, dict[int, float]()
        self.nonlinear: list[tuple[str, list[int]]] = []


class PlainText:
    def __init__(
        self, known: dict[int, Any], record: Callable[[Any], None], token: Callable[[Any], str]
    ) -> None:
        """`record` adds a variable to those `known`, and `token` is the text for a parameter."""
        self._known, self._record, self._token = known, record, token
        self._special: set[int] = set()  # the nodes with something special below them

    def parts_of(self, node: Any) -> Parts | None:
        """None if Pyomo's walker has to take this node."""
        if id(node) in self._special:
            return None
        try:
            self._split(node, 1.0, parts := Parts())
        except (_Special, RecursionError):
            return None
        return parts

    def _split(self, node: Any, factor: float, parts: Parts) -> None:
        kind = node.__class__
        try:
            if kind in _SUMS:
                for term in node.args:
                    if term.__class__ in numbers:
                        parts.constant += factor * _finite(term)
                    elif id(term) in self._known:
                        parts.linear[id(term)] = parts.linear.get(id(term), 0) + factor
                    else:
                        self._split(term, factor, parts)
            elif kind is nodes.NegationExpression:
                self._split(node.args[0], -factor, parts)
            elif kind in _PRODUCTS and (args := node.args)[0].__class__ in numbers:
                self._split(args[1], _nonzero(factor * args[0]), parts)
            elif kind in _PRODUCTS and args[1].__class__ in numbers:
                self._split(args[0], _nonzero(factor * args[1]), parts)
            elif kind is nodes.DivisionExpression and node.args[1].__class__ in numbers:
                self._split(node.args[0], _nonzero(factor / _nonzero(node.args[1])), parts)
            elif id(node) in self._known or (kind not in ORDINARY and self._is_free(node)):
                parts.linear[id(node)] = parts.linear.get(id(node), 0) + factor
            else:
                words = [] if factor == 1 else ["o16\n" if factor == -1 else f"o2\nn{factor}\n"]
                self._write(node, words, variables := list[int]())
                parts.nonlinear.append(("".join(words), variables))
        except (_Special, RecursionError):
            self._special.add(id(node))
            raise

    def _is_free(self, leaf: Any) -> bool:
        """Whether it is a variable that is not fixed. That is then known from here on."""
        if not getattr(leaf, "is_variable_type", bool)() or leaf.fixed:
            return False
        self._record(leaf)
        return True

    def _write(self, node: Any, words: list[str], variables: list[int]) -> None:
        kind = node.__class__
        if kind in _BINARY:
            words.append(_BINARY[kind])
            args = node.args
            if kind is nodes.PowExpression and args[1].__class__ in numbers and args[1] == 1:
                raise _Special
        elif kind in _SUMS:
            args = node.args
            words.append(f"o54\n{len(args)}\n" if len(args) > 2 else "o0\n" * (len(args) - 1))
        elif kind in _FUNCTIONS and node.getname() in _UNARY:
            words.append(_UNARY[node.getname()])
            args = node.args
        elif kind is nodes.NegationExpression:
            words.append("o16\n")
            args = node.args
        else:
            return self._write_leaf(node, words, variables)
        try:
            for argument in args or (None,):
                if id(argument) in self._known:
                    words.append("%s")
                    variables.append(id(argument))
                elif argument.__class__ in numbers:
                    words.append(f"n{_finite(argument) if kind in _SUMS else _nonzero(argument)}\n")
                else:
                    self._write(argument, words, variables)
        except (_Special, RecursionError):
            self._special.add(id(node))
            raise
        return None

    def _write_leaf(self, leaf: Any, words: list[str], variables: list[int]) -> None:
        if self._is_free(leaf):
            words.append("%s")
            variables.append(id(leaf))
        elif _is_parameter(leaf):
            words.append(self._token(leaf))
        else:
            raise _Special


def _is_parameter(leaf: Any) -> bool:
    """A fixed variable, a mutable Param, or an expression of Params."""
    if not getattr(leaf, "is_numeric_type", bool)() or leaf.is_named_expression_type():
        return False
    if leaf.is_expression_type():
        return not leaf.is_potentially_variable()
    return bool(leaf.is_variable_type() or leaf.is_parameter_type() and not leaf.is_constant())


def _finite(number: Any) -> Any:
    if number - number != 0:
        raise _Special
    return number


def _nonzero(number: Any) -> Any:
    if not number or number - number != 0:
        raise _Special
    return number
