"""Read rows of plain decimal numbers from text, to the very bits that `float` gives."""

import math

import numpy as np

from rccm_prob.arrays import Floats, Ints
from rccm_prob.kernels.compile import kernel, subroutine

_NEWLINE, _SPACE, _TAB, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _E, _CAPITAL_E = b"\n \t+-.09eE"
_MOST_DIGITS = 19
_TENS = np.array([float(10**k) for k in range(23)])
_FIVES = np.array([5**k for k in range(26)], dtype=np.int64)


@kernel
def read_rows(text: np.ndarray, separator: int, targets: Ints, out: Floats, done: Ints) -> None:
    """Put cell j of each line in column `targets[j]` of `out`; -1 passes over the cell.

    `text` is bytes, and every line ends in a newline. A space as `separator` stands for any run
    of blanks. `done` is 0 for a line that has another number of cells or anything but plain
    numbers: that is left to the caller.
    """
    at = 0
    for row in range(len(out)):
        cell, plain = 0, True
        while plain:
            at = _skip_blanks(text, at, separator)
            if separator == _SPACE and text[at] == _NEWLINE:
                break
            plain = cell < len(targets)
            if plain and targets[cell] >= 0:
                out[row, targets[cell]], at = _read_number(text, at)
                plain = not math.isnan(out[row, targets[cell]])
            else:
                while not _ends_cell(text[at], separator):
                    at += 1
            cell += 1
            if separator != _SPACE:
                at = _skip_blanks(text, at, separator)
            plain &= _ends_cell(text[at], separator)
            if text[at] == _NEWLINE:
                break
            at += 1
        while text[at] != _NEWLINE:
            at += 1
        at += 1
        done[row] = plain and cell == len(targets)


@subroutine
def _ends_cell(byte: int, separator: int) -> bool:
    return byte in (separator, _NEWLINE) or (separator == _SPACE and byte == _TAB)


@subroutine
def _skip_blanks(text: np.ndarray, at: int, separator: int) -> int:
    while text[at] == _SPACE or (text[at] == _TAB and separator != _TAB):
        at += 1
    return at


@subroutine
def _read_number(text: np.ndarray, at: int) -> tuple[float, int]:
    """The number that starts here, or NaN, and where it ends."""
    sign = -1.0 if text[at] == _MINUS else 1.0
    at += text[at] in (_MINUS, _PLUS)
    digits, count, significant, point = np.uint64(0), 0, 0, -1
    while _ZERO <= text[at] <= _NINE or (text[at] == _POINT and point < 0):
        if text[at] == _POINT:
            point = count
        else:
            digits = digits * np.uint64(10) + np.uint64(text[at] - _ZERO)
            significant += significant > 0 or text[at] != _ZERO
            count += 1
        at += 1
    decimals = 0 if point < 0 else count - point
    if text[at] in (_E, _CAPITAL_E):
        direction = 1 if text[at + 1] == _MINUS else -1
        at += 1 + (text[at + 1] in (_MINUS, _PLUS))
        start, exponent = at, 0
        while _ZERO <= text[at] <= _NINE and at < start + 4:
            exponent, at = 10 * exponent + int(text[at] - _ZERO), at + 1
        decimals += direction * exponent
        count *= at > start
    if count == 0 or significant > _MOST_DIGITS:
        return math.nan, at
    return math.copysign(_nearest_double(digits, decimals), sign), at


@subroutine
def _nearest_double(digits: np.uint64, decimals: int) -> float:
    """digits / 10**decimals, correctly rounded; NaN where that takes more than 64 bits."""
    if digits <= np.uint64(2**53) and abs(decimals) < len(_TENS):
        # Both operands are exact, so there is one rounding.
        return float(digits) / _TENS[decimals] if decimals > 0 else float(digits) * _TENS[-decimals]
    if not 0 < decimals < len(_FIVES) or digits == 0:
        return math.nan
    divisor = _FIVES[decimals]
    fraction, exponent = math.frexp(float(digits) / divisor)
    mantissa, shift = np.int64(fraction * 2.0**53), 53 - exponent
    if shift < 0:
        return math.nan
    # The estimate is a few units off at most, so the remainder is exact although both products
    # overflow. The divisor is odd, so there are no ties.
    scaled = digits << np.uint64(shift) if shift < 64 else np.uint64(0)
    remainder = np.int64(scaled - np.uint64(mantissa) * np.uint64(divisor))
    mantissa += (remainder + divisor // 2) // divisor
    if remainder and not 2**52 < mantissa < 2**53:
        return math.nan
    return math.ldexp(float(mantissa), -shift - decimals)
