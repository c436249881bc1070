"""What the package raises and warns with."""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType


class InputError(ValueError):
    """The data, a file or an argument cannot be used; the message gives the remedy."""


class FitError(InputError):
    """No start or candidate gave a usable fit of these data."""


class RCCMWarning(UserWarning):
    """The work went on, but the user should know what was changed or left unfinished."""


def warn(message: str) -> None:
    """Issue an `RCCMWarning` that points at the user's line, however deep the call."""
    level = 2
    frame: FrameType | None = sys._getframe(1)
    while frame and frame.f_globals.get("__name__", "").startswith("rccm_prob."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, RCCMWarning, stacklevel=level)


def name_some(names: Iterable[object], most: int = 8) -> str:
    """List names for a message, cut short after `most`.

    >>> name_some("abcd", most=2)
    "'a', 'b' and 2 more"
    """
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
