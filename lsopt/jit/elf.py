"""From an ELF object for x86-64 to an image that can be mapped into memory as it is.

This is done once, when a module is compiled, so that a solve need not load LLVM to link it.
"""

import struct
from typing import NamedTuple

from lsopt.jit import Unsupported
from lsopt.jit.image import Image, Patch

_SYMBOLS, _RELOCATIONS, _ZEROS, _UNWINDING = 2, 4, 8, 0x70000001  # types of section
_ALLOCATED = 2
_UNDEFINED, _COMMON = 0, 0xFFF2  # sections of a symbol
# Types of relocation, from the System V ABI.
_ABSOLUTE, _PC32, _PLT32, _PC64 = 1, 2, 4, 24
_GOTOFF64, _GOT64, _GOTPC64, _PLTOFF64 = 25, 27, 29, 31


class _Section(NamedTuple):
    name: int
    kind: int
    flags: int
    address: int
    offset: int
    size: int
    link: int
    target: int  # of relocations
    alignment: int
    entry_size: int


class _Symbol(NamedTuple):
    name: str
    offset: int | None  # in the image; None for one of the process's


def image_of(code: bytes, exported: list[str]) -> Image:
    return _Linker(code).image(exported)


class _Linker:
    def __init__(self, code: bytes) -> None:
        self._code, self._data = code, bytearray()
        (first,), (count,) = struct.unpack_from("<Q", code, 40), struct.unpack_from("<H", code, 60)
        headers = struct.iter_unpack("<IIQQQQIIQQ", code[first : first + 64 * count])
        self._sections = [_Section(*header) for header in headers]
        self._starts: dict[int, int] = {}  # by section
        for k, section in enumerate(self._sections):
            if section.flags & _ALLOCATED and section.kind != _UNWINDING:  # no kernel raises
                content = bytes(section.size) if section.kind == _ZEROS else self._content(section)
                self._starts[k] = self._append(content, section.alignment)
        self._symbols = self._read_symbols()
        self._table = self._append(b"", 8)  # the global offset table grows from here
        self._slots: dict[int, int] = {}  # in it, by symbol
        self._patches: list[Patch] = []

    def _content(self, section: _Section) -> bytes:
        return self._code[section.offset : section.offset + section.size]

    def _append(self, content: bytes, alignment: int) -> int:
        self._data += bytes(-len(self._data) % max(alignment, 1)) + content
        return len(self._data) - len(content)

    def _read_symbols(self) -> list[_Symbol]:
        table = next(section for section in self._sections if section.kind == _SYMBOLS)
        names, symbols = self._content(self._sections[table.link]), []
        for at, _, _, section, value, size in struct.iter_unpack("<IBBHQQ", self._content(table)):
            name, offset = names[at : names.index(0, at)].decode(), None
            if section == _COMMON:
                offset = self._append(bytes(size), value)
            elif section != _UNDEFINED:
                offset = self._starts.get(section, 0) + value
            symbols.append(_Symbol(name, offset))
        return symbols

    def image(self, exported: list[str]) -> Image:
        for section in self._sections:
            if section.kind == _RELOCATIONS and section.target in self._starts:
                for at, kind, symbol, addend in struct.iter_unpack("<QIIq", self._content(section)):
                    self._relocate(self._starts[section.target] + at, kind, symbol, addend)
        entries = {name: at for name, at in self._symbols if name in exported and at is not None}
        return bytes(self._data), self._patches, entries

    def _relocate(self, at: int, kind: int, symbol: int, addend: int) -> None:
        offset = self._symbols[symbol].offset
        if kind == _GOT64:
            struct.pack_into("<q", self._data, at, self._slot(symbol) - self._table + addend)
        elif kind == _GOTPC64:
            struct.pack_into("<q", self._data, at, self._table - at + addend)
        elif kind in (_GOTOFF64, _PLTOFF64):
            self._refer(at, symbol, addend - self._table, is_relative=True)
        elif kind == _PC64:
            self._refer(at, symbol, addend - at, is_relative=True)
        elif kind == _ABSOLUTE:
            self._refer(at, symbol, addend, is_relative=False)
        elif kind in (_PC32, _PLT32) and offset is not None:
            struct.pack_into("<i", self._data, at, offset + addend - at)
        else:
            raise Unsupported(f"a relocation of type {kind}")

    def _slot(self, symbol: int) -> int:
        if symbol not in self._slots:
            self._slots[symbol] = self._append(bytes(8), 8)
            self._refer(self._slots[symbol], symbol, 0, is_relative=False)
        return self._slots[symbol]

    def _refer(self, at: int, symbol: int, addend: int, is_relative: bool) -> None:
        """To the symbol's address, less the image's if `is_relative`."""
        name, offset = self._symbols[symbol]
        if offset is None:
            self._patches.append((at, name, addend, -is_relative))
        elif is_relative:
            struct.pack_into("<q", self._data, at, offset + addend)
        else:
            self._patches.append((at, "", offset + addend, 1))
