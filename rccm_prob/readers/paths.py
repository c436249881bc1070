"""Turn paths, patterns and folders into a list of files."""

import fnmatch
import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rccm_prob.errors import InputError, name_some
from rccm_prob.readers import decoys

_EXTENSION = re.compile(
    r"(?:\.(?:tsv|csv|txt|dat|1d|netts|netcc|npy|npz|mat|xlsx|nc|ptseries\.nii|pconn\.nii))(?:\.gz)?$",
    re.IGNORECASE,
)


def as_list(argument: str, value: Any) -> list[str]:
    """One path or several, as strings."""
    single = isinstance(value, str | os.PathLike) or not isinstance(value, Iterable)
    items = [value] if single else list(value)
    for item in items:
        if not isinstance(item, str | os.PathLike) or not str(item) or "\0" in str(item):
            shown = repr(item) if isinstance(item, str) else type(item).__name__
            raise InputError(
                f"{argument} must be a path, a pattern or a list of them; got {shown}. For data "
                "in memory use Cohort(data)."
            )
    return [os.path.expanduser(item) for item in items]  # noqa: PTH111  Path would drop "./".


def stem(path: Path) -> str:
    """The file's name without its extension, which may have two parts."""
    return _EXTENSION.sub("", path.name) if _EXTENSION.search(path.name) else path.stem


def find_files(paths: Any, ignore: Any, side_tables: list[Any]) -> list[Path]:
    """Each matching file once: in the order given, and sorted within a pattern or folder."""
    given = as_list("paths", paths)
    if not given:
        raise InputError("paths is empty; give the files of time series.")
    files = {file.resolve(): file for path in given for file in _expand(path)}
    for table in side_tables:
        if isinstance(table, str | os.PathLike):
            files.pop(Path(table).expanduser().resolve(), None)
    patterns = [] if ignore is None else as_list("ignore", ignore)
    kept = [file for file in files.values() if not any(_matches(file, p) for p in patterns)]
    if not kept:
        raise InputError(
            f"No file of {name_some(given)} is left once the atlas, the participants table and "
            "those in ignore are set aside."
        )
    return kept


def _expand(path: str) -> list[Path]:
    # A name that exists is taken as it is, even if it holds brackets.
    if os.path.lexists(path):
        matches = [Path(path)]
    else:
        found = _glob(path) or _glob(_escape_folders(path))
        matches = sorted((Path(name) for name in found), key=_natural_order)
        matches = [match for match in matches if not _is_hidden(match)]
    if not matches:
        hint = "Download it first." if "://" in path else f"The working folder is {Path.cwd()}."
        raise InputError(f"No file matches {path!r}. {hint}")
    for match in matches:
        if not match.exists():
            raise InputError(
                f"{match} links to an absent file. In a DataLad dataset, run datalad get."
            )
        if not match.is_file() and not match.is_dir():
            raise InputError(f"{match} is a pipe or a device. Save its content to a file first.")
    return [file for match in matches for file in (_list(match) if match.is_dir() else [match])]


def _glob(pattern: str) -> list[str]:
    return glob.glob(pattern, recursive=True)  # noqa: PTH207  Path.glob takes no absolute pattern.


def _escape_folders(pattern: str) -> str:
    """Protect brackets in the part of a pattern that names a real folder."""
    folder = next((parent for parent in Path(pattern).parents if os.path.lexists(parent)), Path())
    return str(Path(glob.escape(str(folder))) / Path(pattern).relative_to(folder))


def _list(folder: Path) -> list[Path]:
    """The folder's own data files and, if most lie deeper, those of the folders within it."""
    files = [
        file
        for file in folder.rglob("*")
        if _EXTENSION.search(file.name)
        and not file.is_dir()
        and not any(_is_hidden(Path(part)) for part in file.relative_to(folder).parts)
    ]
    at_top = [file.parent == folder for file in files if not decoys.by_name(file, matrices=True)]
    if sum(at_top) > len(at_top) / 2:
        files = [file for file in files if file.parent == folder]
    if not files:
        raise InputError(
            f"The folder {folder} has no file with a known extension (.tsv, .csv, .txt, .1D, .npy, "
            ".mat and others). Give a pattern that matches the time series."
        )
    return [found for file in sorted(files, key=_natural_order) for found in _expand(str(file))]


def _is_hidden(path: Path) -> bool:
    return path.name.startswith((".", "~$"))


def _natural_order(path: Path) -> list[Any]:
    """So that run-2 comes before run-10."""
    parts = re.split(r"([0-9]+)", str(path))
    return [[int(part) if k % 2 else part for k, part in enumerate(parts)], str(path)]


def _matches(file: Path, pattern: str) -> bool:
    """Match a pattern against the file's name or, if it has a folder in it, the path's end."""
    pattern = Path(pattern).as_posix()
    if "/" not in pattern:
        return file.name == pattern or fnmatch.fnmatch(file.name, pattern)
    if file.resolve() == Path(pattern).resolve():
        return True
    whole = file.absolute().as_posix()
    return any(fnmatch.fnmatch(whole, form) for form in (pattern, f"*/{pattern}"))
