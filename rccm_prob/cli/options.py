"""Options that several commands share, and the parsing of list-valued ones."""

import os
import re
from pathlib import Path
from typing import Annotated

import typer

from rccm_prob.errors import InputError

Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="Folder for the output.")]
Force = Annotated[bool, typer.Option("--force", help="Replace existing output.")]
Seed = Annotated[int, typer.Option(help="Seed of all randomness.")]
Jobs = Annotated[int | None, typer.Option(help="Cores to use; all of them by default.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress bars.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask scheduler at this address.")
]
_MOST_IN_A_RANGE = 1000


def names(values: list[str] | None) -> list[str] | None:
    """Split options that may be repeated, comma-separated or both.

    >>> names(["a,b", "c"])
    ['a', 'b', 'c']
    """
    if not values:
        return None
    return [name.strip() for value in values for name in value.split(",") if name.strip()]


def names_or_file(text: str | None) -> list[str] | str | None:
    """Comma-separated names, or else the path of a file of them."""
    # Path.is_file raises on a list that is too long for a file's name.
    is_list = text and "," in text and not os.path.isfile(text)  # noqa: PTH113
    return names([str(text)]) if is_list else text


def whole_numbers(option: str, text: str) -> list[int]:
    """Parse numbers and ranges.

    >>> whole_numbers("--clusters", "1-3,6")
    [1, 2, 3, 6]
    """
    numbers: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not span or span.stop - span.start > _MOST_IN_A_RANGE:
            raise InputError(
                f"{option} takes a number such as 3 or a range such as 1-6; got {text!r}."
            )
        numbers.update(span)
    return sorted(numbers)
