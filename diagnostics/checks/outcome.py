"""What a check returns."""

from typing import NamedTuple

STATUSES = ("pass", "warn", "fail")


class Outcome(NamedTuple):
    status: str
    value: float
    advice: str
    """One sentence: what the value is, and what to do unless it passes."""


def grade(*, warn: bool, fail: bool = False) -> str:
    return "fail" if fail else "warn" if warn else "pass"
