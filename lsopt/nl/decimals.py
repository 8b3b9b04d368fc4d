"""Many numbers as text with 17 digits, which read back exactly. Python's `repr` is slow."""

import functools
import math

import numpy as np

from lsopt.arrays import Bytes, Floats, Indices, Longs
from lsopt.jit import helper, kernel
from lsopt.nl.scanner import DIGIT_0, MINUS, NEWLINE, POINT, SPACE, SPLITTER

FEW = 1000  # numbers, which get their shortest text
DIGITS, REACH = 17, 270  # the kernel takes powers of ten up to this, either way
LONGEST_LINE, LETTER_E = 48, ord("e")


def lines(numbers: Floats, labels: Indices | None = None) -> bytes:
    """A line for each, after its label. AMPL's reader takes only finite numbers."""
    numbers = np.nan_to_num(numbers)
    magnitudes = np.abs(numbers[numbers != 0])
    if (
        len(numbers) <= FEW
        or not 10.0**-REACH < magnitudes.min(initial=1) <= magnitudes.max(initial=1) < 10.0**REACH
    ):
        starts = [""] * len(numbers) if labels is None else [f"{k} " for k in labels.tolist()]
        return "".join(map("{}{!r}\n".format, starts, numbers.tolist())).encode()
    text = np.empty(LONGEST_LINE * len(numbers), np.uint8)
    marks = np.full(len(numbers), -1) if labels is None else labels
    return text[: _write(len(numbers), numbers, marks.astype(np.int64), _powers(), text)].tobytes()


@functools.cache
def _powers() -> Floats:
    """10^(16 - e) as the sum of two floats, for each exponent e."""
    table: list[float] = []
    for exponent in range(-REACH - 1, REACH + 2):
        top, bottom = 10 ** max(0, DIGITS - 1 - exponent), 10 ** max(0, exponent + 1 - DIGITS)
        numerator, denominator = (top / bottom).as_integer_ratio()
        table += top / bottom, (top * denominator - numerator * bottom) / (bottom * denominator)
    return np.array(table)


@helper
def _digits(magnitude: float, exponent: int, powers: Floats) -> int:
    """magnitude × 10^(16 - exponent), rounded. Dekker's splitting gives the product's error."""
    high, low = powers[2 * (exponent + REACH + 1)], powers[2 * (exponent + REACH + 1) + 1]
    a = magnitude * SPLITTER - (magnitude * SPLITTER - magnitude)
    b = high * SPLITTER - (high * SPLITTER - high)
    product, rest_a, rest_b = magnitude * high, magnitude - a, high - b
    error = ((a * b - product) + a * rest_b + rest_a * b) + rest_a * rest_b
    return int(product) + math.floor(error + magnitude * low + 0.5)


@helper
def _write_integer(value: int, text: Bytes, at: int) -> int:
    end, rest = at + 1, value // 10
    while rest:
        end, rest = end + 1, rest // 10
    for place in range(end - 1, at - 1, -1):
        text[place], value = DIGIT_0 + value % 10, value // 10
    return end


@kernel
def _write(count: int, numbers: Floats, labels: Longs, powers: Floats, text: Bytes) -> int:
    at = 0
    for k in range(count):
        if labels[k] >= 0:
            at = _write_integer(labels[k], text, at)
            text[at], at = SPACE, at + 1
        if numbers[k] < 0:
            text[at], at = MINUS, at + 1
        if numbers[k] == 0:
            text[at], at = DIGIT_0, at + 1
        else:
            exponent = math.floor(math.log10(abs(numbers[k])))
            if _digits(abs(numbers[k]), exponent, powers) < 10 ** (DIGITS - 1):
                exponent -= 1  # the logarithm was rounded up
            end = _write_integer(_digits(abs(numbers[k]), exponent, powers), text, at + 1)
            exponent += end - at - 1 - DIGITS
            text[at], text[at + 1], text[end], text[end + 1] = text[at + 1], POINT, LETTER_E, MINUS
            at = _write_integer(abs(exponent), text, end + 1 + (exponent < 0))
        text[at], at = NEWLINE, at + 1
    return at
