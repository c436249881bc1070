"""ROI names and coordinates from an atlas table."""

import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from rccm_prob.data.signals import not_rois, without_statistic
from rccm_prob.data.tables import repeated
from rccm_prob.errors import InputError, name_some, warn
from rccm_prob.readers import words
from rccm_prob.readers.scan import Options
from rccm_prob.readers.side_tables import as_text, read_side_table

_CODE_WORDS = words.ROI | {"index", "id", "number", "no", "value", "code", "#"}
_BACKGROUND = {"background", "unknown", "???", "none"}


class Atlas:
    """A table with one row an ROI."""

    def __init__(self, source: Any, options: Options) -> None:
        if isinstance(source, list | tuple | np.ndarray | pd.Series | pd.Index):
            source = pd.DataFrame({"name": list(source)})
        table = read_side_table("atlas", source, options, _CODE_WORDS | {"x", "network"})
        table = _with_coordinates(table)
        self._name_columns = _name_columns(table)
        codes = [
            name for name in table if words.fold(name) in _CODE_WORDS and _are_codes(table[name])
        ]
        self._code_column = codes[0] if codes else None
        if not self._name_columns and not codes:
            raise InputError(
                f"atlas has no column of ROI names among {name_some(table)}. Add one called name."
            )
        self._name_columns = self._name_columns or codes
        if len(table) and words.fold(table[self._name_columns[0]].iloc[0]) in _BACKGROUND:
            table = table.iloc[1:]
        self._table = table.reset_index(drop=True)

    def __len__(self) -> int:
        return len(self._table)

    def describe(self, names: list[str] | None, n_rois: int) -> tuple[list[str], pd.DataFrame]:
        """The ROIs' names, and their rows of the table: empty where there is no one match."""
        aside = not_rois(names or [])
        if names is None or not aside or len(aside) == len(names):
            return self._describe(names, n_rois)
        own = [j for j, name in enumerate(names) if name not in aside]
        found, table = self._describe([names[j] for j in own], len(own))
        named = dict(zip(own, found, strict=True))
        everything = [named.get(j, name) for j, name in enumerate(names)]
        return everything, table.set_axis(own).reindex(range(n_rois))

    def _describe(self, names: list[str] | None, n_rois: int) -> tuple[list[str], pd.DataFrame]:
        if names and not self._lists_any(names) and self._name_columns != [self._code_column]:
            bare = [without_statistic(name) for name in names]
            names = bare if self._lists_any(bare) else names
        matches = {column: self._match(names or [], column) for column in self._name_columns}
        column = max(matches, key=lambda column: sum(map(bool, matches[column])))
        if names is not None and any(matches[column]):
            twice = set(repeated(names))
            found = zip(names, matches[column], strict=True)
            rows = [own[0] if len(own) == 1 and name not in twice else -1 for name, own in found]
        else:
            rows = self._rows_by_number(names, n_rois)
            listed = as_text(self._table[column])
            names = [listed[row] or f"roi-{row}" for row in rows]
        return names, self._table.drop(columns=column).reindex(rows)

    def _lists_any(self, names: list[str]) -> bool:
        return any(any(self._match(names, column)) for column in self._name_columns)

    def _match(self, names: list[str], column: str) -> list[list[int]]:
        exact, loose = defaultdict(list), defaultdict(list)
        for row, name in enumerate(as_text(self._table[column])):
            exact[name].append(row)
            loose[words.fold(name)].append(row)
        return [exact.get(name) or loose.get(words.fold(name), []) for name in names]

    def _rows_by_number(self, names: list[str] | None, n_rois: int) -> list[int]:
        """Rows for columns that have no names, or only numbers such as #10 or Mean_10."""
        codes = None if self._code_column is None else self._table[self._code_column].tolist()
        if names is not None:
            if (numbering := words.numbering(names)) is None:
                raise InputError(
                    f"No ROI of the files ({name_some(names, most=3)}) is in atlas "
                    f"({name_some(self._table[self._name_columns[0]], most=3)}). Give the table of "
                    "the atlas that the files were made with."
                )
            stem, numbers = numbering
            from_zero = sorted(numbers) == list(range(n_rois))
            if codes is not None and not from_zero and stem not in words.DEFAULT_COLUMN - {""}:
                if absent := [number for number in numbers if number not in codes]:
                    raise InputError(
                        f"The files have ROI numbers {name_some(absent)}, which atlas lacks in its "
                        f"column {self._code_column!r}. Give the atlas that they were made with."
                    )
                return [codes.index(number) for number in numbers]
            if not from_zero and sorted(numbers) != list(range(1, n_rois + 1)):
                raise InputError(
                    f"The files number their ROIs ({name_some(names, most=3)}). Give atlas a "
                    "column called index with those numbers."
                )
        if n_rois != len(self):
            raise InputError(
                f"atlas lists {len(self)} ROIs, but the files have {n_rois} and no names to match "
                "them by. Give a table with one row for each ROI, in the files' order."
            )
        if codes is not None and codes != sorted(codes):
            warn(
                f"atlas is not sorted by {self._code_column!r}; its rows are taken to be in the "
                "order of the files' columns. If the columns follow that number, sort the table."
            )
        return list(range(n_rois)) if names is None else [n - min(numbers) for n in numbers]


def _with_coordinates(table: pd.DataFrame) -> pd.DataFrame:
    """Rename coordinate columns, such as MNI_X or R, A, S, to x, y, z."""
    keys = {re.sub(r"mni|coord(?:inate)?|centroid|\(?mm\)?", "", words.fold(c)): c for c in table}
    for axes in ("xyz", "ras"):
        if all(axis in keys for axis in axes):
            for axis, name in zip(axes, "xyz", strict=True):
                column = table[keys[axis]]
                numbers = pd.to_numeric(column, errors="coerce").astype(float)
                if len(bad := column[~np.isfinite(numbers) & column.notna()]):
                    raise InputError(
                        f"atlas has {str(bad.iloc[0])!r} in its column {keys[axis]!r}. Coordinates "
                        "must be numbers, or empty."
                    )
                table = table.drop(columns=keys[axis]).assign(**{name: numbers})
            break
    return table


def _name_columns(table: pd.DataFrame) -> list[str]:
    """Columns of text, the likeliest to hold ROI names first."""
    text = [c for c in table if any(isinstance(v, str) and not v.isdecimal() for v in table[c])]
    varied = {column: table[column].astype(str).nunique() > len(table) / 2 for column in text}
    return sorted(text, key=lambda c: (not varied[c], words.fold(c) not in words.ROI))


def _are_codes(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" and column.is_unique and bool((column % 1 == 0).all())
