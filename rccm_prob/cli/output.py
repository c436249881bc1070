"""Write a command's files all together or not at all, and never over existing ones unasked."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rccm_prob.errors import InputError, name_some

if TYPE_CHECKING:
    import pandas as pd

_staging: set[Path] = set()


def check_free(folder: Path, names: Iterable[str], force: bool) -> None:
    """Refuse before any work is done, if its output could not be written."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"Cannot write to {folder}: {nearest} is not a writable folder.")
    taken = [name for name in names if (folder / name).exists()]
    if folders := [name for name in taken if (folder / name).is_dir()]:
        raise InputError(f"{folder / folders[0]} is a folder; move it, or choose another --out.")
    if taken and not force:
        raise InputError(
            f"{folder} already holds {name_some(taken, 4)}. Choose another --out, or add --force "
            "to replace them."
        )


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield a hidden folder whose files move into `folder` once all are written."""
    folder.mkdir(parents=True, exist_ok=True)
    _staging.add(stage := Path(tempfile.mkdtemp(prefix=".partial-", dir=folder)))
    try:
        yield stage
        for path in list(stage.iterdir()):
            path.replace(folder / path.name)
    finally:
        discard_staged()


def discard_staged() -> None:
    while _staging:
        shutil.rmtree(_staging.pop(), ignore_errors=True)


def as_text(value: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula.

    >>> as_text("=1+1"), as_text("A"), as_text(-1)
    ("'=1+1", 'A', -1)
    """
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value


def write_csv(table: "pd.DataFrame", path: Path) -> None:
    safe = table.copy()
    for name, column in table.items():
        if column.dtype.kind not in "fiub":
            safe[name] = column.astype(object).map(as_text)
    safe.rename(columns=as_text).to_csv(path, index=False, encoding="utf-8")
