"""The words by which tables name their subjects, runs, time points and ROIs."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from rccm_prob.errors import name_some


def fold(name: object) -> str:
    """A name without the differences that re-saving or retyping brings.

    >>> fold(" Left  Amygdala") == fold("left_amygdala")
    True
    """
    return _fold(str(name))


@lru_cache(maxsize=4096)  # Every file of a cohort has the same names.
def _fold(name: str) -> str:
    return re.sub(r"[\s_.\-]+", "", unicodedata.normalize("NFKC", name).casefold())


def _spellings(stems: str) -> frozenset[str]:
    endings = ("", "s", "id", "ids", "name", "names", "label", "labels", "no", "number", "index")
    return frozenset(stem + ending for stem in stems.split() for ending in endings)


SUBJECT = _spellings("subject subj sub participant patient") | {"id", "ids"}
SESSION = _spellings("session ses visit")
RUN = SESSION | _spellings("run task")
ROI = _spellings("roi region parcel node") | {"label", "labels", "name", "names"}
TIME = _spellings("time timepoint t tr volume vol frame sample") | {
    *("seconds", "sec", "time(s)", "timesec", "timestamp", "subbrick")
}
ROW_NUMBER = frozenset({"", "index", "idx", "row", "level0", "x", "1", "#", "scan"})
DEFAULT_COLUMN = frozenset({"", "v", "x", "var", "col", "column", "row"})
"""What pandas, R, MATLAB and spreadsheets put before the number of a nameless column."""


def numbering(labels: list[str]) -> tuple[str, list[int]] | None:
    """The stem and the numbers of labels such as V1, V2, V3, or None for proper names."""
    parts = [re.fullmatch(r"(\D*)(\d{1,9})", label) for label in labels]
    stems = {fold(part[1]) for part in parts if part}
    if not all(parts) or len(stems) != 1:
        return None
    return stems.pop(), [int(part[2]) for part in parts if part]


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known names nearest to an unknown one."""
    spelled = {fold(other): other for other in known}
    near = difflib.get_close_matches(fold(name), spelled, n=4)
    near = near or [key for key in spelled if fold(name) in key][:4]
    if near:
        return f"Did you mean {name_some(spelled[key] for key in near)}?"
    return f"The choices are {name_some(spelled.values())}."
