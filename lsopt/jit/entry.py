"""A kernel's entry as one of Python's built-in functions, in LLVM's language.

A call through ctypes takes microseconds for each argument, which is most of a small solve. This
one unpacks bundles and checks arrays in machine code.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir

from lsopt.jit import Kernel, flat_kinds, is_bundle, is_python_only

_BYTE, _INT, _LONG, _DOUBLE = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.DoubleType()
_POINTER = _BYTE.as_pointer()
# Offsets in the objects of a 64-bit CPython and in NumPy's public structures. route.py tries them.
_TYPE, _DATA, _DTYPE, _FLAGS, _TYPE_NUMBER = 8, 16, 56, 64, 28
_LENGTH, _ITEMS, _TYPE_FLAGS = 16, tuple.__basicsize__, 168
_CONTIGUOUS, _IS_TUPLE = 1, 1 << 26


class _Entry:
    """It raises TypeError for a wrong argument. Its `self` is NumPy's array type."""

    def __init__(self, module: ir.Module, name: str, refusal: str) -> None:
        signature = ir.FunctionType(_POINTER, [_POINTER, _POINTER])
        self.function, self._module = ir.Function(module, signature, name), module
        self.builder = ir.IRBuilder(self.function.append_basic_block())
        self._refusal = self.function.append_basic_block()
        with self.builder.goto_block(self._refusal):
            letters = ir.ArrayType(_BYTE, len(refusal) + 1)(bytearray(refusal.encode() + b"\0"))
            text = ir.GlobalVariable(module, letters.type, f"{name}_refusal")
            text.initializer, text.global_constant, text.linkage = letters, True, "private"
            error = self.builder.load(ir.GlobalVariable(module, _POINTER, "PyExc_TypeError"))
            self.call("PyErr_SetString", ir.VoidType(), error, self.builder.bitcast(text, _POINTER))
            self.builder.ret(_POINTER(None))

    def call(self, name: str, returns: Any, *arguments: Any) -> Any:
        signature = ir.FunctionType(returns, [argument.type for argument in arguments])
        function = self._module.globals.get(name) or ir.Function(self._module, signature, name)
        return self.builder.call(function, arguments)

    def return_none(self) -> None:
        none = ir.GlobalVariable(self._module, _BYTE, "_Py_NoneStruct")
        self.call("Py_IncRef", ir.VoidType(), none)
        self.builder.ret(none)

    def return_floats(self, floats: Any, count: int) -> None:
        """As a tuple."""
        result = self.call("PyTuple_New", _POINTER, _LONG(count))
        for k in range(count):
            number = self.builder.load(self.builder.gep(floats, [_LONG(k)]))
            item = self.call("PyFloat_FromDouble", _POINTER, number)
            self.call("PyTuple_SetItem", _INT, result, _LONG(k), item)
        self.builder.ret(result)

    def require(self, value: Any, relation: str, other: Any) -> None:
        passed = self.function.append_basic_block()
        holds = self.builder.icmp_signed(relation, value, other)
        self.builder.cbranch(holds, passed, self._refusal)
        self.builder.position_at_end(passed)

    def _field(self, base: Any, offset: int, kind: Any) -> Any:
        address = self.builder.gep(base, [_LONG(offset)])
        return self.builder.load(self.builder.bitcast(address, kind.as_pointer()))

    def unpacked(self, values: Any, annotations: Iterable[Any]) -> Iterator[Any]:
        """The C arguments in a tuple."""
        annotations = list(annotations)
        flags = self._field(self._field(values, _TYPE, _POINTER), _TYPE_FLAGS, _LONG)
        self.require(self.builder.and_(flags, _LONG(_IS_TUPLE)), "!=", _LONG(0))
        self.require(self._field(values, _LENGTH, _LONG), "==", _LONG(len(annotations)))
        for k, annotation in enumerate(annotations):
            if is_python_only(annotation):
                continue
            value = self._field(values, _ITEMS + 8 * k, _POINTER)
            if is_bundle(annotation):
                yield from self.unpacked(value, annotation.__annotations__.values())
            elif annotation is int:
                yield self.call("PyLong_AsLongLong", _LONG, value)
            elif annotation is float:
                yield self.call("PyFloat_AsDouble", _DOUBLE, value)
            else:
                yield self._data(value, flat_kinds([annotation])[0])

    def _data(self, array: Any, dtype: np.dtype[Any]) -> Any:
        kinds = self._field(array, _TYPE, _POINTER), self.function.args[0]
        with self.builder.if_then(self.builder.icmp_signed("!=", *kinds), likely=False):
            self.require(self.call("PyType_IsSubtype", _INT, *kinds), "!=", _INT(0))
        number = self._field(self._field(array, _DTYPE, _POINTER), _TYPE_NUMBER, _INT)
        self.require(number, "==", _INT(dtype.num))
        flags = self.builder.and_(self._field(array, _FLAGS, _INT), _INT(_CONTIGUOUS))
        self.require(flags, "!=", _INT(0))
        return self._field(array, _DATA, _POINTER)


def builtin_entry(kernel: Kernel[..., Any], body: str) -> str:
    """The function `kernel.symbol`, which calls the C function `body`."""
    module = ir.Module()
    entry = _Entry(module, kernel.symbol, kernel.refusal)
    floats = [entry.builder.alloca(_DOUBLE, kernel.entries)] if kernel.entries else []
    arguments = list(entry.unpacked(entry.function.args[1], kernel.parameters.values()))
    entry.require(entry.call("PyErr_Occurred", _POINTER), "==", _POINTER(None))
    is_long = vars(kernel.function).get("is_long")
    state = entry.call("PyEval_SaveThread", _POINTER) if is_long else None
    returns = {int: _LONG, float: _DOUBLE}.get(kernel.returns, ir.VoidType())
    result = entry.call(body, returns, *arguments, *floats)
    if is_long:
        entry.call("PyEval_RestoreThread", ir.VoidType(), state)
    if floats:
        entry.return_floats(floats[0], kernel.entries)
    elif kernel.returns is None:
        entry.return_none()
    else:
        convert = "PyLong_FromLongLong" if kernel.returns is int else "PyFloat_FromDouble"
        entry.builder.ret(entry.call(convert, _POINTER, result))
    return str(module)
