"""A module's machine code, and how it is mapped into this process."""

import ctypes
import functools
import mmap
import os
import struct

from lsopt.jit import Unsupported

# The eight bytes at an offset become the address of the process's symbol with this name, if it is
# not empty, plus a constant, plus a multiple of the image's own address.
Patch = tuple[int, str, int, int]
Image = tuple[bytes, list[Patch], dict[str, int]]  # with the offset of each kernel's entry

# Numba's C wrapper refers to these on its exception path, which no kernel takes.
_UNREACHABLE = (
    "numba_gil_ensure numba_gil_release numba_unpickle numba_do_raise "
    "numba_runtime_build_excinfo_struct NRT_Free NRT_MemInfo_call_dtor"
).split()

_process = ctypes.CDLL(None, use_errno=True)
keep_forever = ctypes.PYFUNCTYPE(None, ctypes.py_object)(("Py_IncRef", ctypes.pythonapi))


def mapped(image: Image) -> dict[str, int]:
    """The address of each entry. The pages are never writable and executable at once."""
    data, patches, entries = image
    pages = mmap.mmap(-1, len(data), mmap.MAP_PRIVATE)
    pages.write(data)
    base = ctypes.addressof(ctypes.c_char.from_buffer(pages))
    for offset, name, constant, multiple in patches:
        struct.pack_into("<q", pages, offset, _address(name) + constant + multiple * base)
    size, rights = ctypes.c_size_t(len(data)), mmap.PROT_READ | mmap.PROT_EXEC
    if _process.mprotect(ctypes.c_void_p(base), size, rights):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    keep_forever(pages)
    return {name: base + offset for name, offset in entries.items()}


@functools.cache
def _address(name: str) -> int:
    if not name or name in _UNREACHABLE:
        return 0
    try:
        return ctypes.addressof(ctypes.c_char.in_dll(_process, name))
    except ValueError:
        raise Unsupported(f"the symbol {name}") from None
