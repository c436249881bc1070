"""Whether a column of `subject_info` holds amounts or categories."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from rccm_prob.arrays import Floats
from rccm_prob.data.labels import spelling
from rccm_prob.errors import InputError, name_some, warn

_PLACE = re.compile(
    r"\b((study|scan|test|mri)?site|scanner|batch|cent(er|re)|cohort|study|dataset|hospital|clinic"
    r"|institution|location|manufacturer|vendor)s?"
    r"( ?(id|no|nr|num|number|code|name|type|model|serial|l))*$"
)
_AMOUNT = re.compile(
    r"\b(age|iq|fd|motion|(year|month|week|day|hour|minute)s?|time|distance|size|n|per|in|to|of)\b"
)
_STARTS_AS_A_NUMBER = re.compile(r"[<>=~≈≤≥$€£+\-−]*[.,]?\d")
_NUMBER_AND_UNIT = r"^([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)((?:[^\W\d_]|[%°/.])*)$"
_FEW = 10
"""Up to this many values may well be codes or classes."""


def words_of(name: object) -> str:
    """
    >>> words_of("meanFD_Power2")
    'mean fd power'
    """
    return re.sub(r"[\W\d_]+|(?<=[a-z])(?=[A-Z])", " ", str(name)).lower().strip()


def names_a_place(name: object) -> bool:
    """
    >>> [names_a_place(name) for name in ("SITE_ID", "composite", "minutes_in_scanner")]
    [True, False, False]
    """
    return bool(_PLACE.search(words_of(name)) and not _AMOUNT.search(words_of(name)))


class Amounts(NamedTuple):
    """A column's (scan,) numbers."""

    numbers: Floats
    unit: str = ""
    """As written after every number, if it is."""


def amounts_in(values: pd.Series) -> Amounts | None:
    """The numbers of a complete column, or None if it holds categories."""
    if values.dtype == "category":
        return None
    if values.dtype.kind in "fiu":
        numbers = values.to_numpy(np.float64)
        return None if names_a_place(values.name) and not (numbers % 1).any() else Amounts(numbers)
    if names_a_place(values.name):
        return None
    text, count = values.map(spelling), values.nunique()
    named_an_amount = bool(_AMOUNT.search(words_of(values.name)))
    numeric = text.str.match(_STARTS_AS_A_NUMBER)
    if named_an_amount:
        numeric |= text.str.fullmatch(r"(age|p)\d.*")  # P is how ISO 8601 starts a duration.
    if numeric.mean() <= 0.5:
        return None
    # Whole numbers written as text are how codes are declared.
    codes = text.str.fullmatch(r"-?\d+").all()
    if count > _FEW and (not codes or named_an_amount):
        return read_amounts(values)
    if count > (_FEW if codes else 2) and text.str.match(_NUMBER_AND_UNIT).mean() > 0.5:
        warn(
            f"Column {values.name!r} is text, such as {name_some(values.unique(), 3)}, so it is "
            f"taken as {count} categories. If these are amounts, write them as plain numbers."
        )
    return None


def read_amounts(values: pd.Series) -> Amounts:
    """Numbers from cells that may be text, if they all have one unit or none."""
    if values.dtype.kind in "fiu":
        return Amounts(values.to_numpy(np.float64))
    parts = values.astype(object).map(spelling).str.extract(_NUMBER_AND_UNIT)
    numerals, units = parts[0].fillna(""), parts[1].str.replace(r"(?<=..)s?\.?$", "", regex=True)
    odd = (units != units.mode().get(0)) | units.isna()
    commas = numerals.str.contains(",")
    if numerals[commas].str.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}").all():
        odd |= commas  # 1,200 may be 1200 or 1.2.
    if odd.any():
        raise InputError(
            f"Column {values.name!r} should hold numbers, but has the text "
            f"{name_some(values[odd].unique(), 4)} for {name_some(values.index[odd], 4)}. Write "
            "plain numbers in one unit, or leave those subjects out. For categories, start each "
            "value with a letter, or make the column a pandas Categorical."
        )
    return Amounts(numerals.str.replace(",", ".").to_numpy(np.float64), units.iloc[0])
