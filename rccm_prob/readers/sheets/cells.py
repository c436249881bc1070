"""A sheet of text cells, and the numbers that they spell."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rccm_prob.data.missing import MARKS
from rccm_prob.errors import InputError

_NUMERAL = re.compile(
    r"[-+−]?(?:(?:\d[\d.,\xa0\u202f]*|[.,]\d+)(?:e[-+−]?\d+)?|inf|infinity)", re.IGNORECASE
)
_GROUPED = {
    mark: re.compile(rf"[-+−]?[1-9]\d{{0,2}}(?:\{group}\d{{3}})+(?:\{mark}\d*)?")
    for mark, group in (".,", ",.")
}


@dataclass
class Sheet:
    """The rows of a text file or worksheet, split only when asked for, to save memory."""

    path: Path
    records: Sequence[Any]
    line_numbers: Sequence[int]
    split: Callable[[Any], list[str]]
    separator: str = ""
    name: str | None = None

    def __len__(self) -> int:
        return len(self.records)

    def row(self, k: int) -> list[str]:
        return [cell.strip() for cell in self.split(self.records[k])]

    def place(self, k: int) -> str:
        within = "line" if self.name is None else f"sheet {self.name!r}, row"
        return f"{self.path}, {within} {self.line_numbers[k]}"


def is_numeral(cell: str) -> bool:
    return _NUMERAL.fullmatch(cell) is not None


def is_text(cell: str) -> bool:
    return not is_numeral(cell) and cell.lower() not in MARKS


def filled_width(row: list[str]) -> int:
    """The number of cells up to the last that holds something."""
    width = len(row)
    while width and not row[width - 1].strip():
        width -= 1
    return width


@dataclass(frozen=True)
class Notation:
    """How one table writes numbers."""

    decimal_mark: str = "."
    groups_thousands: bool = False

    def number(self, cell: str) -> float:
        """The value of a cell, NaN if it is missing; a `ValueError` for anything else."""
        # French and other locales put an unbreakable space between thousands.
        cell = cell.strip().replace("\xa0", "").replace("\u202f", "")
        if cell.lower() in MARKS:
            return math.nan
        other_mark = "," if self.decimal_mark == "." else "."
        if self.groups_thousands and _GROUPED[self.decimal_mark].fullmatch(cell):
            cell = cell.replace(other_mark, "")
        if other_mark in cell or "_" in cell:
            raise ValueError(cell)
        return float(cell.replace(",", ".").replace("−", "-"))

    def numbers(self, cells: Iterable[str]) -> list[float] | None:
        """The values of these cells, or None if one is not a number."""
        try:
            return [self.number(cell) for cell in cells]
        except ValueError:
            return None


def may_group_by_points(cells: Iterable[str]) -> bool:
    """Whether there are points, and all could stand between thousands, as in 1.200."""
    with_point = [cell for cell in cells if "." in cell]
    return bool(with_point) and all(map(_GROUPED[","].fullmatch, with_point))


def find_notation(cells: Iterable[str], sheet: Sheet) -> Notation:
    """Tell decimal commas from commas between thousands, or refuse to guess."""
    cells = list(cells)
    with_comma = [cell for cell in cells if "," in cell and is_numeral(cell)]
    if not with_comma:
        return Notation()
    if with_both := next((cell for cell in with_comma if "." in cell), None):
        return Notation(max(".,", key=with_both.rfind), groups_thousands=True)
    with_point = sum("." in cell and is_numeral(cell) for cell in cells)
    if sheet.separator != ";" and all(map(_GROUPED["."].fullmatch, with_comma)):
        raise InputError(
            f"{sheet.path} has numbers such as {with_comma[0]!r}, where the comma may mark "
            "decimals or thousands. Save it with decimal points and no thousands separator."
        )
    return Notation("," if len(with_comma) > with_point else ".")
