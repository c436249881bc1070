"""Attach the rows of a participants table to subjects."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import pandas as pd

from rccm_prob.errors import InputError, name_some, warn
from rccm_prob.readers import words
from rccm_prob.readers.scan import Options
from rccm_prob.readers.side_tables import as_text, read_side_table


def read_participants(source: Any, options: Options) -> pd.DataFrame:
    return read_side_table("participants", source, options, header_words=None)


def match_participants(
    table: pd.DataFrame, persons: list[str], file_names: dict[str, str], options: Options
) -> pd.DataFrame:
    """One row for each of `persons`, in order; an empty one for a person who is not listed.

    `file_names` has, for a person named after part of a file's name, the whole of it.
    """
    distinct = list(dict.fromkeys(persons))
    spellings = words.SUBJECT | {words.fold(options.subject_column)}
    named = [column for column in table if words.fold(column) in spellings]
    # Other columns of numbers, such as age, could match by chance.
    text = [c for c in table if c not in named and table[c].dtype.kind not in "iufb"]
    columns = [*(named or table.columns[:1]), *text]
    matches = {column: _match(distinct, as_text(table[column]), file_names) for column in columns}
    column = max(matches, key=lambda column: len(matches[column]))
    if not (rows := matches[column]):
        raise InputError(
            f"participants lists none of the subjects: they are {name_some(distinct, most=3)}, and "
            f"its column {column!r} has {name_some(table[column], most=3)}. Give it a column "
            "called participant_id with the subjects' names."
        )
    if twice := [person for person, own in rows.items() if len(own) > 1]:
        raise InputError(f"participants has several rows for {name_some(twice)}. Keep one each.")
    if absent := [person for person in distinct if person not in rows]:
        warn(f"participants has no row for {name_some(absent)}; their values are left empty.")
    positions = [rows.get(person, [-1])[0] for person in persons]
    return table.drop(columns=column).reset_index(drop=True).reindex(positions)


def _match(
    persons: list[str], listed: list[str], file_names: dict[str, str]
) -> dict[str, list[int]]:
    """Match by the strictest spelling that works, giving no row to two people."""
    rows: dict[str, list[int]] = {}
    spellings: list[tuple[Callable[[str], str], Callable[[str], set[str]]]] = [
        (str, lambda person: {person}),
        (_bare, lambda person: {_bare(person)}),
        (words.fold, _identifiers_within),
        (words.fold, lambda person: _identifiers_within(file_names.get(person, ""))),
    ]
    for of_listed, of_person in spellings:
        taken = {row for own in rows.values() for row in own}
        free = defaultdict(list)
        for row, name in enumerate(listed):
            if name and row not in taken:
                free[of_listed(name)].append(row)
        claims = defaultdict(list)
        for person in persons:
            if person not in rows and len(keys := of_person(person) & free.keys()) == 1:
                claims[keys.pop()].append(person)
        rows.update({who[0]: free[key] for key, who in claims.items() if len(who) == 1})
    return rows


def _bare(name: str) -> str:
    """So that sub-007, Subject_7 and 7 agree."""
    plain = re.sub(
        r"^(?:subject|subj|sub|participant)[-_ ]?",
        "",
        unicodedata.normalize("NFKC", name).casefold(),
    )
    return re.sub(r"(?<!\d)0+(?=\d)", "", re.sub(r"[\s_-]+", "-", plain))


def _identifiers_within(name: str) -> set[str]:
    """Parts such as essen-001 of essen-001_pumi-44; a short bare number could be anything."""
    pieces = name.split("_")
    spans = {words.fold("".join(pieces[i:j])) for j in range(len(pieces) + 1) for i in range(j)}
    return {
        span for span in spans if re.search(r"\d", span) and (len(span) > 3 or not span.isdigit())
    }
