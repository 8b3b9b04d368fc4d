"""The ten text lines that open every .nl file."""

import codecs
import re
from dataclasses import dataclass

import numpy as np

from lsopt.arrays import Indices
from lsopt.autodiff.graph import Graph
from lsopt.errors import NlFileError

MAX_BYTES = 2**31 - 1
_LINE = re.compile(rb"(?:[ \t\r]*+(?:#[^\n]*+)?\n)*+([^\n#]*+)[^\n]*+\n")
_LEAST_FIELDS = (3, 2, 2, 2, 2, 2, 2, 2, 3)


@dataclass(frozen=True)
class Header:
    binary: bool
    big_endian: bool
    options: list[int]
    n: int
    m: int
    objectives: int
    functions: int
    defined: int
    linear_terms: int
    integers: Indices
    end: int
    takes_suffixes: bool = True  # whether the reader of the .sol file does, and the result code

    @staticmethod
    def of_sizes(graph: Graph, objectives: int, functions: int, integers: Indices) -> "Header":
        """For a model that is written straight into arrays."""
        return Header(
            binary=False,
            big_endian=False,
            options=[],
            n=graph.n,
            m=len(graph.constraints.root),
            objectives=objectives,
            functions=functions,
            defined=0,
            linear_terms=len(graph.objective.linear.row) + len(graph.constraints.linear.row),
            integers=integers,
            end=0,
        )


def normalise(data: bytes) -> bytes:
    """Undo what editors do to a text file: byte-order marks, UTF-16 and other line ends."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", "replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    if not data.startswith(b"b"):
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        data = data.removesuffix(b"\x1a")
    return data


def read_header(data: bytes, label: str) -> Header:
    def refuse(line: int, cause: str) -> NlFileError:
        return NlFileError(f"{label}, line {line}: {cause}")

    lines, end = [], 0
    for number in range(1, 11):
        found = _LINE.match(data, end)
        text = found[1].strip() if found else data[end : end + 1]
        if number == 1 and not text.startswith((b"g", b"b")):
            raise refuse(1, "this is not an .nl file, which starts with 'g' (text) or 'b' (binary)")
        if not found:
            raise refuse(number, "the file ends inside its header")
        lines.append(text)
        end = found.end()

    fields = []
    for number, (line, least) in enumerate(zip(lines[1:], _LEAST_FIELDS, strict=True), 2):
        words = line.split()
        if len(words) < least or not all(word.isdigit() and len(word) < 19 for word in words):
            raise refuse(number, f"expected at least {least} non-negative integers in the header")
        fields.append([int(word) for word in words] + [0] * 6)
    sizes, _, _, nonlinear, kinds, discrete, nonzeros, _, common = fields
    n, m, objectives = sizes[:3]
    # Each item takes at least a byte, so no claim can make us allocate much more than the file.
    for line_number, what, count in (
        (2, "variables", n),
        (2, "constraints", m),
        (2, "objectives", objectives),
        (6, "functions", kinds[1]),
        (8, "nonzeros", nonzeros[0] + nonzeros[1]),
        (10, "defined variables", sum(common)),
    ):
        if count > len(data) - end:
            cause = f"the header claims {count} {what}, but only {len(data) - end} bytes follow it"
            raise refuse(line_number, f"{cause}: the file is truncated or corrupt")
    if sizes[5]:
        raise refuse(2, "logical constraints are not supported")
    if max(nonlinear[:3]) > n or sum(discrete[:5]) > n:
        raise refuse(5 if max(nonlinear[:3]) > n else 7, f"the counts exceed the {n} variables")
    options = [int(word) for word in lines[0][1:].split()[:10] if word.isdigit() and len(word) < 10]
    return Header(
        binary=lines[0].startswith(b"b"),
        big_endian=kinds[2] == 2,
        options=options[1 : 1 + options[0]] if options else [],
        n=n,
        m=m,
        objectives=objectives,
        functions=kinds[1],
        defined=sum(common),
        linear_terms=nonzeros[0] + nonzeros[1],
        integers=_integer_columns(n, nonlinear, discrete),
        end=end,
        takes_suffixes=bool(kinds[3] & 1),
    )


def _integer_columns(n: int, nonlinear: list[int], discrete: list[int]) -> Indices:
    """AMPL puts the integers last in each class of variables."""
    in_constraints, in_objectives, in_both = nonlinear[:3]
    ends = in_both, in_constraints, max(in_constraints, in_objectives), n
    counts = *discrete[2:5], discrete[0] + discrete[1]
    ranges = [np.arange(max(0, end - count), end) for end, count in zip(ends, counts, strict=True)]
    return np.unique(np.concatenate(ranges)) if any(counts) else ranges[0]
