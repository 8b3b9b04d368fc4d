"""The routines that a solver offers to a function library, in the order of AMPL's funcadd.h."""

import atexit
import ctypes
import functools
import sys
import threading
from collections.abc import Callable
from ctypes import CFUNCTYPE, c_char_p, c_int, c_long, c_size_t, c_ulong, c_void_p
from typing import Any

DATE = 20160307  # tells a library which of the routines exist
SEED = 1  # for libraries with random functions, so that a solve can be repeated
_FIELDS = """
stderr add date fprintf printf sprintf vfprintf vsprintf strtod crypto asl at_exit at_reset scratch
add_table_handler private sort stdin stdout clearerr fclose fdopen feof ferror fflush fgetc fgets
fileno fopen fputc fputs fread freopen fscanf fseek ftell fwrite pclose perror popen puts rewind
scanf setbuf setvbuf sscanf tempnam tmpfile tmpnam ungetc auxiliary getenv on_break break_argument
snprintf vsnprintf add_random add_seeder
""".split()
_STREAMS = "stdin", "stdout", "stderr"
_Comparison = CFUNCTYPE(c_int, c_void_p, c_void_p, c_void_p)
_scratch = threading.local()


class _Table(ctypes.Structure):
    _fields_ = [(name, c_long if name == "date" else c_void_p) for name in _FIELDS]


class Exports:
    """`register(name, address, arity, information)` receives each function of the library."""

    def __init__(self, register: Callable[[str, int, int, int], None]) -> None:
        def add(name: bytes, address: int, _: int, arity: int, information: int, __: int) -> None:
            register(name.decode(errors="replace"), address, arity, information or 0)

        def add_random(name: bytes, address: int, _: int, *rest: int) -> None:
            add(name, address, *rest)

        three, tail = [c_void_p] * 3, (c_int, c_int, c_void_p, c_void_p)
        self._routines = {  # kept, since the table holds only their addresses
            "add": CFUNCTYPE(None, c_char_p, c_void_p, *tail)(add),
            "add_random": CFUNCTYPE(None, c_char_p, c_void_p, c_void_p, *tail)(add_random),
            "add_seeder": CFUNCTYPE(None, *three)(_seed),
            "at_exit": CFUNCTYPE(None, *three)(_at_exit),
            "at_reset": CFUNCTYPE(None, *three)(_at_exit),
            "scratch": CFUNCTYPE(c_void_p, c_void_p, c_size_t)(_allocate),
            "sort": CFUNCTYPE(None, c_void_p, c_size_t, c_size_t, _Comparison, c_void_p)(_sort),
            "add_table_handler": CFUNCTYPE(None, *three, c_int, c_void_p)(lambda *_: None),
            "crypto": CFUNCTYPE(c_void_p, c_void_p, c_size_t)(lambda *_: None),
        }
        own = {name: ctypes.cast(f, c_void_p).value for name, f in self._routines.items()}
        self._table = _Table(date=DATE, **(_of_c_library() | own))
        self.address = ctypes.addressof(self._table)


def take_scratch() -> list[Any]:
    """The scratch memory given out so far, which lives for as long as the caller keeps it."""
    return vars(_scratch).pop("blocks", [])


def _allocate(_: int, size: int) -> int:
    block = (ctypes.c_longdouble * (size // ctypes.sizeof(ctypes.c_longdouble) + 1))()
    vars(_scratch).setdefault("blocks", []).append(block)
    return ctypes.addressof(block)


def _seed(_: int, setter: int, state: int) -> None:
    CFUNCTYPE(None, c_void_p, c_ulong)(setter)(state, SEED)


def _at_exit(_: int, routine: int, argument: int) -> None:
    atexit.register(CFUNCTYPE(None, c_void_p)(routine), argument)


def _sort(base: int, count: int, size: int, compare: Any, context: int) -> None:
    if count:
        key = functools.cmp_to_key(lambda a, b: compare(a, b, context))
        order = sorted(range(base, base + count * size, size), key=key)
        ctypes.memmove(base, b"".join(ctypes.string_at(at, size) for at in order), count * size)


@functools.cache
def _of_c_library() -> dict[str, int | None]:
    """Most of the routines are the C library's own."""
    is_windows = sys.platform == "win32"
    library = ctypes.CDLL("msvcrt" if is_windows else None)
    table: dict[str, int | None] = {}
    for name in set(_FIELDS) - {"date", *_STREAMS}:
        routine = getattr(library, name, None) or getattr(library, f"_{name}", None)
        table[name] = routine and ctypes.cast(routine, c_void_p).value
    open_stream = CFUNCTYPE(c_void_p, c_int, c_char_p)(table["fdopen"] or 0)
    for number, name in enumerate(_STREAMS):
        table[name] = open_stream(number, b"w" if number else b"r")
        if number and table[name]:
            CFUNCTYPE(None, c_void_p, c_void_p)(table["setbuf"] or 0)(table[name], None)
    return table
