"""The marks by which pipelines name a person's sessions and runs."""

import re
from typing import NamedTuple

from rccm_prob.readers import words

_START, _END, _LABEL = r"(?<![^\W_])", r"(?![^\W_])", r"[^\W_](?:[^\W_]|\+)*"
_DIRECTION = "(?:AP|PA|LR|RL)"
_PATTERNS = {
    "session": (
        rf"{_START}ses-{_LABEL}",  # BIDS
        rf"(?:{_START}|(?<=\d))(?:ses|sess|session|visit)[-_]?\d+{_END}",  # C-PAC, CONN
        r"(?<=\d_)V\d+_MR",  # HCP Lifespan
    ),
    "run": (
        rf"{_START}run-{_LABEL}",
        rf"{_START}run_?\d+{_END}|(?<=\d)run\d+",
        rf"{_START}REST(?:\d[ab]?)?(?:_7T)?_{_DIRECTION}{_END}|(?<=_)REST\d(?!\d)",  # HCP
        rf"(?<=tfMRI_)[^\W_]+_{_DIRECTION}{_END}",
        rf"(?:(?<=_scan_)|(?<=session_\d_))rest_\d+{_END}",  # C-PAC, ADHD-200
        rf"(?<=\.)r\d\d{_END}",  # afni_proc.py
        rf"(?<=\d_){_DIRECTION}{_END}",
    ),
    **{entity: (rf"{_START}{entity}-{_LABEL}",) for entity in ("task", "acq", "dir")},
}
_MARK = re.compile(
    "|".join(f"(?P<{kind}>{'|'.join(patterns)})" for kind, patterns in _PATTERNS.items()),
    re.IGNORECASE,
)
_SESSION_COLUMNS = (words.SESSION | {"timepoint", "wave"}) - {"sessions", "visits"}
_HCP_DAY = re.compile(rf"REST\d(?=\w*_{_DIRECTION})")
_PREFIX = re.compile(r"^(?:session|sess|ses|visit|run|task|acq|dir)?[-_ ]?(?:s(?=\d))?0*(?=.)")
_MAY_BE_A_VISIT = re.compile(
    rf"_?{_START}(?:pre|post|baseline|follow-?up\d*|(?:re)?test|{_DIRECTION}"
    rf"|(?:[vtr]|tp|time|timepoint|wave|day|scan|rest)[-_]?\d\d?){_END}",
    re.IGNORECASE,
)

Marks = dict[str, str]
"""From a kind of mark, such as session or run, to the mark as it was written."""


class Split(NamedTuple):
    parts: list[str]
    """What is left without the marks."""
    marks: Marks
    written: str
    """All the marks, in their order."""


def split(*parts: str) -> Split:
    """Take the marks out of a name, or out of the parts of a path.

    >>> split("sub-01_ses-2_run-1_bold")
    Split(parts=['sub-01_bold'], marks={'session': 'ses-2', 'run': 'run-1'}, written='ses-2_run-1')
    """
    found = {match[0]: str(match.lastgroup) for part in parts for match in _MARK.finditer(part)}
    marks = {kind: "_".join(m for m in found if found[m] == kind) for kind in found.values()}
    if day := _HCP_DAY.match(marks.get("run", "")):
        marks.setdefault("session", day[0])
    rest = [re.sub("__+", "_", _MARK.sub("", part)).strip("_-. ") for part in parts]
    return Split(rest, marks, "_".join(found))


def split_name(name: str) -> tuple[str, Marks]:
    """The person in a name such as sub-01_ses-2, and its marks."""
    (rest,), marks, _ = split(name)
    return (rest, marks) if rest and marks else (name, {})


def comparable(mark: str) -> str:
    """So that ses-01, session_1, DPABI's S1 and 1 agree."""
    return _PREFIX.sub("", mark.strip().casefold())


def kind_of_column(name: object) -> str | None:
    """The kind of mark that a table's column holds, if it holds one."""
    key = words.fold(name)
    if key in _SESSION_COLUMNS:
        return "session"
    return next((kind for kind in _PATTERNS if key in (kind, f"{kind}id", f"{kind}number")), None)


def may_be_one_person(names: list[str]) -> list[str]:
    """The first names that differ only by a word, such as pre or T1, that may mark a visit."""
    groups: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        if re.search(r"\d", rest := _MAY_BE_A_VISIT.sub("", name)):
            groups.setdefault(rest, []).append(name)
    return next((group for group in groups.values() if len(group) > 1), [])
