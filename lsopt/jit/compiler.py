"""Compile kernels with Numba."""

import contextlib
import dis
import functools
import itertools
import typing
from collections.abc import Callable, Iterator
from types import FunctionType, ModuleType
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from lsopt.jit import HELPERS, Kernel, call_routine, flat_kinds, is_bundle, is_python_only
from lsopt.jit.entry import builtin_entry

_SCALARS: dict[Any, Any] = {
    int: numba.int64,
    float: numba.float64,
    bool: numba.boolean,
    None: numba.void,
}


def object_code(kernels: list[Kernel[..., Any]], processor: str) -> bytes:
    """With a built-in function's entry for each kernel."""
    linked, *others = [module for kernel in kernels for module in _llvm_modules(kernel)]
    for other in others:
        other.triple, other.data_layout = linked.triple, linked.data_layout
        linked.link_in(other)
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=processor, opt=3, reloc="pic", jit=True
    )
    return bytes(machine.emit_object(linked))


def _numba_type(annotation: Any) -> Any:
    if is_python_only(annotation):
        return numba.int64
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if is_bundle(annotation):
        members = [_numba_type(member) for member in annotation.__annotations__.values()]
        return numba.types.BaseTuple.from_types(members, annotation)
    if typing.get_origin(annotation) is tuple:
        return numba.types.BaseTuple.from_types(list(map(_numba_type, annotation.__args__)))
    return _c_type(flat_kinds([annotation])[0])


def _c_type(kind: Any) -> Any:
    if isinstance(kind, type):
        return _SCALARS[kind]
    return numba.types.CPointer(numba.uint8 if kind.kind == "b" else numba.from_dtype(kind))


@intrinsic
def _call_routine(_: Any, address: Any, pointers: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = [builder.extract_value(arguments[1], k) for k in range(len(pointers))]
        kind = ir.FunctionType(ir.VoidType(), [word.type for word in words])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), words)
        return context.get_dummy_value()

    return numba.void(address, pointers), generate


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging the user's own code; our kernels cannot run without."""
    numba.config.reload_config()
    disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = disabled


@functools.cache
@_jit_enabled()
def jitted(function: Callable[..., Any]) -> Any:
    """Compile for the annotated signature only: inferred ones would multiply the compile time."""
    names = function.__code__.co_names

    def resolve(value: Any) -> Any:
        if isinstance(value, ModuleType) and value.__name__.startswith("lsopt."):
            twin = ModuleType(value.__name__)
            vars(twin).update({k: resolve(v) for k, v in vars(value).items() if k in names})
            return twin
        if value is call_routine:
            return _call_routine
        if isinstance(value, Kernel):
            return jitted(value.function)
        return jitted(value) if any(value is known for known in HELPERS) else value

    # A field may have the name of a function, which must not be compiled for that.
    used = {step.argval for step in dis.get_instructions(function) if step.opname == "LOAD_GLOBAL"}
    scope = {k: resolve(v) for k, v in function.__globals__.items() if k in (*used, "__name__")}
    *parameters, returns = map(_numba_type, function.__annotations__.values())
    compile_ = numba.njit(
        returns(*parameters),
        error_model="numpy",
        fastmath={"reassoc"} if vars(function).get("is_reordered") else False,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
    )
    return compile_(FunctionType(function.__code__, scope))


@_jit_enabled()
def c_function(kernel: Kernel[..., Any], entry: Any, cache: Any = None) -> Any:
    arguments = list(map(_c_type, kernel.kinds))
    if kernel.entries:
        arguments.append(numba.types.CPointer(numba.float64))
    returns = numba.void if kernel.entries else _SCALARS[kernel.returns]
    function = CFunc(entry, (arguments, returns), {}, {"error_model": "numpy"})
    function._cache = cache or function._cache
    function.compile()
    return function


def _llvm_modules(kernel: Kernel[..., Any]) -> tuple[Any, Any]:
    source, bundles = entry_source(kernel)
    scope = {**bundles, "body": jitted(kernel.function), "__name__": kernel.symbol}
    exec(source, scope)
    compiled = c_function(kernel, scope["entry"])
    module = llvm.parse_assembly(compiled.inspect_llvm())
    module.get_function(compiled.native_name).name = body = f"{kernel.symbol}_body"
    return module, llvm.parse_assembly(builtin_entry(kernel, body))


def entry_source(kernel: Kernel[..., Any]) -> tuple[str, dict[str, Any]]:
    """A function of scalars and pointers that calls `body`, and the bundles that it rebuilds."""
    bundles: dict[str, Any] = {}

    def argument(annotation: Any, counter: Iterator[int]) -> str:
        if is_python_only(annotation):
            return "0"
        if not is_bundle(annotation):
            return f"a{next(counter)}"
        bundles[annotation.__name__] = annotation
        fields = (argument(field, counter) for field in annotation.__annotations__.values())
        return f"{annotation.__name__}({', '.join(fields)})"

    counter = itertools.count()
    call = ", ".join(argument(annotation, counter) for annotation in kernel.parameters.values())
    names = ", ".join(f"a{k}" for k in range(len(kernel.kinds)))
    if kernel.entries:
        targets = ", ".join(f"out[{k}]" for k in range(kernel.entries))
        return f"def entry({names}, out):\n    {targets} = body({call})\n", bundles
    return f"def entry({names}):\n    return body({call})\n", bundles
