"""Drive Pyomo's NL writer so that whatever may change between solves stays an input.

The writer folds mutable Params and fixed variables into its numbers. Here each is written as the
integer constant `l<k>` instead, which Pyomo never uses, and which the compiled model reads as
parameter k. That takes the writer's private classes, so writer.py tries this module out first.
"""

import io
from typing import Any

from pyomo.common.config import ConfigDict
from pyomo.core.base.block import BlockData
from pyomo.core.expr import RelationalExpression
from pyomo.repn.ampl import AMPLBeforeChildDispatcher, AMPLRepnVisitor
from pyomo.repn.plugins.nl_writer import _NLWriter_impl
from pyomo.repn.util import ExprType

from lsopt.compiling.data import Inputs
from lsopt.compiling.plain_text import ORDINARY, PlainText

_MONOMIAL, _DESCEND = ExprType.MONOMIAL, (True, None)


class _Dispatcher(AMPLBeforeChildDispatcher):
    __slots__ = ()

    def register_dispatcher(self, visitor: Any, child: Any) -> Any:
        """One class serves comparisons with and without variables, so all must be descended."""
        if isinstance(child, RelationalExpression):
            self[type(child)] = self._before_general_expression
            return _DESCEND
        return super().register_dispatcher(visitor, child)

    @staticmethod
    def _before_var(visitor: Any, child: Any) -> Any:
        if child.fixed:
            return visitor.parameter(child)
        if (key := id(child)) not in visitor.var_map:
            _plain._record_var(visitor, child)
        return False, (_MONOMIAL, key, 1)

    @staticmethod
    def _before_param(visitor: Any, child: Any) -> Any:
        mutable = child.is_parameter_type() and not child.is_constant()
        return visitor.parameter(child) if mutable else _plain._before_param(visitor, child)

    @staticmethod
    def _before_npv(visitor: Any, child: Any) -> Any:
        return visitor.parameter(child)

    @staticmethod
    def _before_monomial(visitor: Any, child: Any) -> Any:
        return _DESCEND  # Pyomo's own would fold a Param into the coefficient

    _before_linear = _before_monomial

    @staticmethod
    def _before_named_expression(visitor: Any, child: Any) -> Any:
        visitor.named[id(child)] = child
        return _plain._before_named_expression(visitor, child)


_plain, _handlers = AMPLBeforeChildDispatcher, _Dispatcher()


class _Visitor(AMPLRepnVisitor):
    def __init__(self, writer: Any) -> None:
        shared = writer.subexpression_cache, writer.external_functions, writer.var_map
        super().__init__(*shared, writer.used_named_expressions, False, True, writer.sorter)
        self.parameters: list[Any] = []
        self._plain_text = PlainText(self)
        self._tokens: dict[int, str] = {}
        self.named: dict[int, Any] = {}
        self.constants: dict[int, float] = {}

    def beforeChild(self, node: Any, child: Any, index: int) -> Any:
        if child.__class__ in ORDINARY and (result := self._plain_text.result_of(child)):
            return False, result
        return _handlers[child.__class__](self, child)

    def finalizeResult(self, result: Any) -> Any:
        source = self.active_expression_source[1]
        body = super().finalizeResult(result)
        if body.const:
            self.constants[source] = body.const
        if body.nonlinear and not body.nonlinear[1]:
            # The writer would evaluate a part without variables: add a shared zero to hide that.
            self.subexpression_cache.setdefault(
                id(self), (self, self.Result(0, {}, None), [None, None, False])
            )
            body.nonlinear = f"o0\n{body.nonlinear[0]}%s", (id(self),)
            body.named_exprs = {id(self), *(body.named_exprs or ())}
        return body

    def token(self, parameter: Any) -> str:
        if (key := id(parameter)) not in self._tokens:
            self._tokens[key] = f"l{len(self.parameters)}\n"
            self.parameters.append(parameter)
        return self._tokens[key]

    def parameter(self, child: Any) -> Any:
        return False, (ExprType.GENERAL, self.Result(0, None, (self.token(child), (), None)))


def write_with_placeholders(
    model: BlockData, stream: io.StringIO, config: ConfigDict
) -> tuple[Any, Inputs]:
    config.export_defined_variables = True
    with _NLWriter_impl(stream, None, None, config) as writer:
        visitor = writer.visitor = _Visitor(writer)
        info = writer.write(model)
    return info, Inputs(visitor.parameters, list(visitor.named.values()), visitor.constants)
