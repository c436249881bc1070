"""Find and read the tables about people: participants, and BIDS sessions files."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from rccm_prob.readers import words
from rccm_prob.readers.paths import find_files
from rccm_prob.readers.people.identity import Identity
from rccm_prob.readers.people.participants import People, naming_columns
from rccm_prob.readers.scan import Options
from rccm_prob.readers.side_tables import as_text, read_side_table

_OWN_SESSIONS = re.compile(r"(sub-[^_]+)_sessions\.tsv")
_LEVELS_UP_TO_THE_DATASET = 4


def expand(participants: Any) -> list[Any]:
    """The DataFrames and files that the argument stands for."""
    given = participants if isinstance(participants, list | tuple) else [participants]
    sources: list[Any] = []
    for item in given:
        is_pattern = isinstance(item, str | os.PathLike) and re.search(r"[*?]", str(item))
        sources += find_files(item, None, []) if is_pattern else [] if item is None else [item]
    return sources


def read_people(sources: list[Any], options: Options) -> list[People]:
    """The tables in order, with people's own sessions files last, as one."""
    tables, own = [], []
    for source in sources:
        name = Path(source).name if isinstance(source, str | os.PathLike) else ""
        if match := _OWN_SESSIONS.fullmatch(name):
            own.append((match[1], Path(source)))
        else:
            table = read_side_table("participants", source, options, header_words=None)
            by_session = name.endswith("sessions.tsv")
            tables.append(People(table, name if by_session else "participants", by_session))
    return tables + ([read_sessions(own, options)] if own else [])


def read_sessions(files: list[tuple[str, Path]], options: Options) -> People:
    """One table from each person's file, which need not name its person."""
    parts = [
        read_side_table("participants", file, options, None).assign(participant_id=person)
        for person, file in files
    ]
    return People(pd.concat(parts, ignore_index=True), "sessions.tsv", by_session=True)


def find_sessions(identities: list[Identity], sources: list[Any], options: Options) -> list[People]:
    """The sessions files where BIDS keeps them, above the scans or beside `participants`."""
    given = [Path(path).expanduser() for path in sources if isinstance(path, str | os.PathLike)]
    if any(path.name.endswith("sessions.tsv") for path in given):
        return []
    own: dict[str, Path] = {}
    shared: dict[Path, None] = {}
    for identity in identities:
        label = re.search(r"sub-[^_]+$", identity.person)
        if identity.file is None or label is None or "session" not in identity.marks:
            continue
        above = identity.file.absolute().parents[:_LEVELS_UP_TO_THE_DATASET]
        roots = [path.absolute().parent for path in given]
        for folder in [*above, *(root / label[0] for root in roots), *roots]:
            if (file := folder / f"{label[0]}_sessions.tsv").is_file():
                own.setdefault(identity.person, file)
            is_root = folder in roots or (folder / label[0]).is_dir() or folder == above[0]
            if is_root and (folder / "sessions.tsv").is_file():
                shared[folder / "sessions.tsv"] = None
    return read_people([*shared], options) + (
        [read_sessions([*own.items()], options)] if own else []
    )


def read_names(subjects: Any, options: Options) -> list[str]:
    """Names from a list, or from a file: one a line, or a table's column of participants."""
    if isinstance(subjects, Iterable) and not isinstance(subjects, str | pd.DataFrame):
        return as_text(pd.Series(list(subjects), dtype=object))
    table = read_side_table("subjects", subjects, options, header_words=words.SUBJECT)
    return as_text(table[naming_columns(table, options.subject_column)[0]])
