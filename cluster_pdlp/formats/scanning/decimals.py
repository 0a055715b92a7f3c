"""The kernel that converts decimal text to correctly rounded doubles."""

import numpy as np
from numba import types

from cluster_pdlp.jit import inlined, kernel
from cluster_pdlp.model.arrays import Bytes, Positions, Vector

_PLUS, _MINUS, _POINT, _ZERO, _NINE, _LOWER_D, _LOWER_E = b"+-.09de"
_LOWER_CASE_BIT = 0x20
_INFINITY = tuple(b"infinity")

# Integers to 2⁵³ and powers of ten to 10²² are exact, so their product or quotient is rounded
# only once (Clinger, "How to read floating point numbers accurately", 1990).
_EXACT_INTEGER = 2**53
_EXACT_POWERS = np.array([float(10**k) for k in range(23)])

_EXPONENT_CAP = 10**7  # so large that any digits on a line overflow or underflow with it
_EXPONENT_DIGITS = 9

_strtod = types.ExternalFunction("strtod", types.float64(types.uintp, types.uintp))


def parse_decimals(text: Bytes, starts: Positions, ends: Positions) -> Vector:
    """Convert each word `text[starts[k]:ends[k]]` to a double, or to NaN if it is no number."""
    values = np.empty(len(starts))
    digits = np.empty(len(text) + len("e+\0") + _EXPONENT_DIGITS, np.uint8)
    _parse_decimals(text, starts, ends, digits, values)
    return values


@kernel
def _parse_decimals(
    text: Bytes, starts: Positions, ends: Positions, digits: Bytes, values: Vector
) -> None:
    for k in range(len(starts)):
        start, end = starts[k], ends[k]
        sign = 1.0
        if start < end and (text[start] == _PLUS or text[start] == _MINUS):
            sign = -1.0 if text[start] == _MINUS else 1.0
            start += 1
        values[k] = sign * _magnitude(text, start, end, digits)


@inlined
def _magnitude(text: Bytes, start: int, end: int, digits: Bytes) -> float:
    significand = count = 0
    point = -1
    at = start
    while at < end:
        if _ZERO <= text[at] <= _NINE:
            digits[count] = text[at]
            count += 1
            if significand <= _EXACT_INTEGER:
                significand = 10 * significand + (text[at] - _ZERO)
        elif text[at] == _POINT and point < 0:
            point = count
        else:
            break
        at += 1
    if count == 0:
        return np.inf if _spells_infinity(text, start, end) else np.nan

    exponent = 0
    if at < end:
        letter = text[at] | _LOWER_CASE_BIT
        at += 1
        negative = at < end and text[at] == _MINUS
        if negative or (at < end and text[at] == _PLUS):
            at += 1
        if at == end or (letter != _LOWER_E and letter != _LOWER_D):
            return np.nan
        while at < end:
            if not _ZERO <= text[at] <= _NINE:
                return np.nan
            exponent = min(10 * exponent + (text[at] - _ZERO), _EXPONENT_CAP)
            at += 1
        if negative:
            exponent = -exponent
    if point >= 0:
        exponent -= count - point

    if significand > _EXACT_INTEGER or abs(exponent) >= len(_EXACT_POWERS):
        return _round_with_libc(digits, count, exponent)
    power = _EXACT_POWERS[abs(exponent)]
    return significand / power if exponent < 0 else significand * power


@inlined
def _spells_infinity(text: Bytes, start: int, end: int) -> bool:
    matches = end - start == len("inf") or end - start == len(_INFINITY)
    for k in range(end - start):
        matches = matches and text[start + k] | _LOWER_CASE_BIT == _INFINITY[k]
    return matches


@inlined
def _round_with_libc(digits: Bytes, count: int, exponent: int) -> float:
    """Round `digits[:count]` × 10^`exponent` with `strtod`.

    The text that `strtod` gets has no decimal point, so the locale cannot interfere.
    """
    digits[count] = _LOWER_E
    digits[count + 1] = _MINUS if exponent < 0 else _PLUS
    end = count + 2 + _EXPONENT_DIGITS
    remaining = abs(exponent)
    for position in range(_EXPONENT_DIGITS):
        digits[end - 1 - position] = _ZERO + remaining % 10
        remaining //= 10
    digits[end] = 0
    return _strtod(digits.ctypes.data, np.uintp(0))
