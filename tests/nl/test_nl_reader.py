import codecs
import struct

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lsopt.errors import InputError, NlFileError
from lsopt.nl import scanner
from lsopt.nl.decimals import lines
from lsopt.nl.reader import VARIABLES, parse_nl
from lsopt.options import Options
from lsopt.solving.solve import solve
from tests.support import dense_hessian, hs71, nl_text, objective_file, problem_of


def rich_model():
    m = hs71()
    m.shared = pyo.Expression(expr=pyo.exp(m.x[0] / 4) + m.x[1])
    m.band = pyo.Constraint(
        expr=(-3.25, m.shared * m.x[2] - pyo.Expr_if(m.x[3] >= 2, m.shared, 1e-3), 90)
    )
    m.dual, m.scaling_factor = (
        pyo.Suffix(direction=pyo.Suffix.EXPORT),
        pyo.Suffix(direction=pyo.Suffix.EXPORT),
    )
    m.dual[m.product], m.scaling_factor[m.x[1]] = 0.5, 2.5
    return m


TEXT = nl_text(rich_model())[0]


def to_binary(text, order="<"):
    lines = [line.partition("#")[0].strip() for line in text.splitlines()]
    lines[5] = "0 0 1 1" if order == "<" else "0 0 2 1"
    out, segment = ["\n".join(["b" + lines[0][1:], *lines[1:10], ""]).encode()], ""

    def pack(kinds, words):
        return struct.pack(
            order + kinds,
            *(int(w) if k == "i" else float(w) for k, w in zip(kinds, words, strict=True)),
        )

    for line in lines[10:]:
        key, words = line[0], line[1:].split()
        if key == "S":
            out.append(b"S" + pack("iii", [*words[:2], len(words[2])]) + words[2].encode())
        elif key.isalpha():
            out.append(key.encode() + pack("d" if key == "n" else "i" * len(words), words))
        elif segment in "rb":
            out.append(key.encode() + pack("d" * len(words), words))
        else:
            out.append(pack("id"[: len(line.split())], line.split()))
        segment = key if key.isalpha() else segment
    return b"".join(out)


def fingerprint(data):
    p = problem_of(data)
    f, x = p.functions, p.x0
    parts = (
        x,
        p.xl,
        p.xu,
        p.cl,
        p.cu,
        p.multipliers,
        p.scaling_factors.variables,
        f.gradient(x),
        f.constraints(x),
        f.jacobian(x),
    )
    return [part.tolist() for part in (*parts, dense_hessian(f, x, [1, 2, 3]))]


def test_every_segment_is_read():
    model = parse_nl(TEXT.encode())
    assert (model.x0.tolist(), model.cl.tolist(), model.cu.tolist()) == (
        [1, 5, 5, 1],
        [25, 40, -3.25],
        [np.inf, 40, 90],
    )
    assert model.duals.tolist() == [0.5, 0, 0]
    assert model.suffixes[VARIABLES, "scaling_factor"].tolist() == [0, 2.5, 0, 0]


@pytest.mark.parametrize(
    "data",
    [
        to_binary(TEXT),
        to_binary(TEXT, ">"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.rstrip().encode(),
        TEXT.replace("\n", "  \n\n# a remark\n").encode(),
        TEXT.replace("\n", "\t# caf\xe9\n").encode("latin-1"),
        nl_text(rich_model(), symbolic_solver_labels=True)[0].encode(),
    ],
    ids="binary big-endian crlf cr bom utf16 unterminated blank-lines latin1 labels".split(),
)
def test_other_forms_read_like_the_clean_file(data):
    assert fingerprint(data) == fingerprint(TEXT)


@given(
    st.floats(allow_nan=False, allow_infinity=False),
    st.sampled_from(["{!r}", "{:.6f}", "{:+.3E}", "{:.15g}"]),
)
@settings(max_examples=300)
def test_numbers_are_read_exactly(number, form):
    text = form.format(number)
    assert parse_nl(objective_file(1, f"n{text}").encode()).graph.numbers[-1] == float(text)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("g3", "<html>", "line 1: this is not an .nl file"),
        (" 4 3 1", " 4000000000000 3 1", "line 2: the header claims 4000000000000 variables"),
        (" 4 3 1", " -4 3 1", "line 2: expected at least 3 non-negative integers"),
        ("o44", "o57", r"line \d+: the operator o57 \(round\) is not supported"),
        ("v3\n", "v77\n", r"line \d+: expected an integer below 6"),
        ("n2\n", "n2,5\n", r"line \d+: expected a number"),
        ("n2\n", "nnan\n", r"line \d+: expected a number"),
        ("C1\n", "C0\n", "segment appears twice"),
        ("\n2 25", "\n5 1 0", "5 and a variable from 1"),
        ("\nr\n", "\nQ\n", "'Q' does not start a known segment"),
        ("o54\n4", "o54\n2000000000", "the file ends too early"),
    ],
)
def test_a_fault_is_reported_with_its_place_and_cause(old, new, message):
    assert old in TEXT
    with pytest.raises(NlFileError, match=message):
        parse_nl(TEXT.replace(old, new, 1).encode())


def test_a_defined_variable_cannot_use_itself():
    with pytest.raises(NlFileError, match="v1 is not a defined variable at this point"):
        parse_nl(objective_file(1, "v1", "V1 0 0;o41;v1;", 1).encode())


def test_every_truncation_is_refused():
    binary, lines = to_binary(TEXT), TEXT.encode().splitlines(keepends=True)
    cuts = [binary[:k] for k in range(len(binary))] + [
        b"".join(lines[:k]) for k in range(len(lines))
    ]
    for data in cuts:
        with pytest.raises(NlFileError):
            parse_nl(data)


@st.composite
def mutated_files(draw):
    data = bytearray(draw(st.sampled_from([TEXT.encode(), to_binary(TEXT)])))
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    pieces = [
        b"",
        b"\n",
        b"9",
        b"-",
        b"0",
        b"e300",
        b"\xff",
        b"o64\n2\n",
        b"h1:a\n",
        b"o54\n0\n",
        b"v4",
        b"f0 1\n",
        b"inf",
    ]
    for _ in range(rng.integers(1, 3)):
        at = rng.integers(len(data))
        piece = (
            pieces[rng.integers(len(pieces))]
            if rng.random() < 0.5
            else bytes([rng.integers(48, 58)])
        )
        data[at : at + (len(piece) if data[0] == ord("b") else rng.integers(3))] = piece
    return bytes(data[: rng.integers(len(data))] if rng.random() < 0.1 else data)


@given(mutated_files())
@settings(max_examples=500)
def test_a_mutated_file_gets_a_clean_error_or_a_solve(data):
    try:
        problem = problem_of(data)
        result = solve(problem, Options(max_iter=15))
    except InputError as error:
        assert str(error)
    else:
        if result.report.status.success:
            assert (problem.xl <= result.x).all() and (result.x <= problem.xu).all()


@given(mutated_files())
@settings(max_examples=200)
def test_the_scanner_stays_inside_its_arrays(data):
    """Run as plain Python, the kernels' indexing is checked by NumPy."""
    with pytest.MonkeyPatch.context() as patch:
        for name in (
            "read_functions",
            "read_index",
            "end_line",
            "read_table",
            "read_bounds",
            "convert_decimals",
        ):
            patch.setattr(scanner, name, getattr(scanner, name).function)
        try:
            interpreted = parse_nl(data).graph.tokens.op.tolist()
        except NlFileError as error:
            interpreted = str(error)
    try:
        assert parse_nl(data).graph.tokens.op.tolist() == interpreted
    except NlFileError as error:
        assert str(error) == interpreted


@given(st.lists(st.floats(1e-260, 1e260) | st.floats(-1e6, 1e6, width=32), min_size=1))
def test_the_numbers_of_a_large_solution_read_back_exactly(some):
    tens = 10.0 ** np.arange(-200, 200)
    numbers = np.concatenate([some, -tens, np.nextafter(tens, 0), np.nextafter(tens, np.inf)])
    labels, texts = zip(
        *map(bytes.split, lines(numbers, np.arange(len(numbers))).splitlines()), strict=True
    )
    assert list(map(float, texts)) == numbers.tolist()
    assert list(map(int, labels)) == list(range(len(numbers)))
