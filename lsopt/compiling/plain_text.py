"""The .nl text of an ordinary expression, by plain recursion.

Pyomo's walker builds several objects for every node, and takes about three times as long. Whatever
it treats specially is left to it: conditions, external functions, zeros within a nonlinear term,
constants that are not finite, and named expressions whose linear terms join those of a constraint.
"""

from typing import Any

from pyomo.common.numeric_types import native_numeric_types as numbers
from pyomo.core.expr import numeric_expr as nodes
from pyomo.repn.ampl import AMPLBeforeChildDispatcher, TextNLTemplate, handle_named_expression_node
from pyomo.repn.util import ExprType

_UNARY = TextNLTemplate.unary | {"abs": TextNLTemplate.abs}
_SUMS = {nodes.SumExpression, nodes.LinearExpression}
_PRODUCTS = {nodes.ProductExpression, nodes.MonomialTermExpression}
_FUNCTIONS = {nodes.UnaryFunctionExpression, nodes.AbsExpression}
_BINARY = {nodes.DivisionExpression: "o3\n", nodes.PowExpression: "o5\n"}
_BINARY |= dict.fromkeys(_PRODUCTS, "o2\n")
_NEGATION, _DIVISION = nodes.NegationExpression, nodes.DivisionExpression
ORDINARY = {*_SUMS, *_BINARY, *_FUNCTIONS, _NEGATION}


class _Special(Exception):
    pass


class PlainText:
    """Fills the visitor's own results: a constant, linear terms by variable id, and texts."""

    def __init__(self, visitor: Any) -> None:
        self._visitor = visitor
        self._known = visitor.var_map
        self._special: set[int] = set()  # the nodes with something special below them

    def result_of(self, node: Any) -> tuple[ExprType, Any] | None:
        """None if Pyomo's walker has to take this node."""
        if id(node) in self._special:
            return None
        body = self._visitor.Result(0.0, {}, None)
        body.nonlinear = []
        try:
            self._split((node,), 1.0, body)
        except (_Special, RecursionError):
            return None
        if not body.nonlinear:
            body.nonlinear = None
            if not body.linear:
                return ExprType.CONSTANT, body.const
        return ExprType.GENERAL, body

    def _split(self, terms: Any, outer: float, body: Any) -> None:
        known, linear = self._known, body.linear
        for term in terms:
            node, factor = term, outer
            try:
                while (key := id(node)) not in known:  # peel the constant factors off
                    kind = node.__class__
                    if kind in _PRODUCTS:
                        first, second = node.args
                        if first.__class__ in numbers:
                            node = second
                            factor = factor * first
                        elif second.__class__ in numbers:
                            node = first
                            factor = factor * second
                        else:
                            break
                    elif kind is _NEGATION:
                        node = node.args[0]
                        factor = -factor
                    elif kind is _DIVISION and node.args[1].__class__ in numbers:
                        node, factor = node.args[0], factor / _nonzero(node.args[1])
                    elif kind in ORDINARY or not self._is_free(node):
                        break
                if factor - factor or not (factor or self.result_of(node)):
                    raise _Special
                if not factor:  # as in Pyomo's walker, the term is read and then left out
                    continue
                if key in known:
                    linear[key] = linear[key] + factor if key in linear else factor
                elif kind in _SUMS:
                    self._split(node.args, factor, body)
                elif kind in numbers:
                    body.const += factor * _finite(node)
                else:
                    self._add_text(node, factor, body)
            except (_Special, RecursionError):
                self._special.add(id(term))
                raise

    def _add_text(self, node: Any, factor: float, body: Any) -> None:
        if node.__class__ not in ORDINARY and _is_named(node) and self._defined(node).linear:
            raise _Special
        words = [] if factor == 1 else ["o16\n" if factor == -1 else f"o2\nn{factor}\n"]
        variables: list[int] = []
        self._write(node, words, variables, body)
        body.nonlinear.append(("".join(words), variables))

    def _is_free(self, leaf: Any) -> bool:
        """Whether it is a variable that is not fixed. That is then known from here on."""
        if not getattr(leaf, "is_variable_type", bool)() or leaf.fixed:
            return False
        AMPLBeforeChildDispatcher._record_var(self._visitor, leaf)
        return id(leaf) in self._known

    def _write(self, node: Any, words: list[str], variables: list[int], body: Any) -> None:
        kind, known = node.__class__, self._known
        if kind in _BINARY:
            words.append(_BINARY[kind])
            args = node.args
            if kind is nodes.PowExpression and args[1].__class__ in numbers and args[1] == 1:
                raise _Special
        elif kind in _SUMS:
            args = node.args or (None,)
            words.append(f"o54\n{len(args)}\n" if len(args) > 2 else "o0\n" * (len(args) - 1))
        elif kind is _NEGATION:
            words.append("o16\n")
            args = node.args
        elif kind in _FUNCTIONS and node.getname() in _UNARY:
            words.append(_UNARY[node.getname()])
            args = node.args
        else:
            return self._write_leaf(node, words, variables, body)
        try:
            for argument in args:
                if (key := id(argument)) in known:
                    words.append("%s")
                    variables.append(key)
                elif argument.__class__ not in numbers:
                    self._write(argument, words, variables, body)
                elif argument - argument or not (argument or kind in _SUMS):
                    raise _Special
                else:
                    words.append(f"n{argument}\n")
        except (_Special, RecursionError):
            self._special.add(id(node))
            raise
        return None

    def _write_leaf(self, leaf: Any, words: list[str], variables: list[int], body: Any) -> None:
        if _is_named(leaf):
            used = self._defined(leaf).named_exprs
            body.named_exprs = body.named_exprs or set()
            body.named_exprs.update(used, (id(leaf),))
        elif _is_parameter(leaf):
            return words.append(self._visitor.token(leaf))
        elif not self._is_free(leaf):
            raise _Special
        words.append("%s")
        return variables.append(id(leaf))

    def _defined(self, named: Any) -> Any:
        """The result for a named expression that the text gets as a defined variable."""
        visitor = self._visitor
        key = id(named)
        if key not in visitor.subexpression_cache:
            if named.expr.__class__ not in ORDINARY or not (result := self.result_of(named.expr)):
                raise _Special
            visitor.named[key] = named
            handle_named_expression_node(visitor, named, result)
        if (body := visitor.subexpression_cache[key][1]).nl is None:  # a constant, or an alias
            raise _Special
        return body


def _is_named(leaf: Any) -> bool:
    return bool(getattr(leaf, "is_named_expression_type", bool)())


def _is_parameter(leaf: Any) -> bool:
    """A fixed variable, a mutable Param, or an expression of Params."""
    if not getattr(leaf, "is_numeric_type", bool)():
        return False
    if leaf.is_variable_type():
        return bool(leaf.fixed)
    if leaf.is_expression_type():
        return not leaf.is_potentially_variable()
    return bool(leaf.is_parameter_type() and not leaf.is_constant())


def _finite(number: Any) -> Any:
    if number - number:
        raise _Special
    return number


def _nonzero(number: Any) -> Any:
    if not number:
        raise _Special
    return number
