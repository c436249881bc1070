"""Subjects that a tool numbered by their place among its inputs, which says nothing of who."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from rccm_prob.errors import InputError, name_some, warn
from rccm_prob.readers.people import marks
from rccm_prob.readers.people.identity import Identity, name_scans

_FSL = re.compile(r"(?:^|dr_stage1_)(subject(\d{5}))\.")
_CONN = re.compile(r"ROI_(Subject(\d+))")
_UNNAMED_PART = re.compile(r"(?:arr_|Sheet ?)(\d+)")


def in_file_names(persons: dict[Path, str]) -> dict[Path, int]:
    """The position, from 0, of each file whose person is named after FSL's or CONN's count."""
    found = {}
    is_fsl = any(re.match(r"dr_stage1_|subject00000\.", file.name) for file in persons)
    for file, person in persons.items():
        fsl = _FSL.search(file.name) if is_fsl else None
        if (match := fsl or _CONN.search(file.name)) and match[1] in person:
            found[file] = int(match[2]) - (fsl is None)
    _check_separate_analyses({file: persons[file] for file in found if _FSL.search(file.name)})
    # With a project for each person, the folder is the name.
    return {} if len(set(found.values())) == 1 < len(set(persons.values())) else found


def _check_separate_analyses(persons: dict[Path, str]) -> None:
    """FSL counts afresh for each session's folder, so one number need not be one person."""
    counts = Counter(persons.values())
    remedy = "give paths as a dict from each person to their files"
    if len(set(counts.values())) > 1:
        raise InputError(
            "The folders of dual_regression hold different numbers of subjects, so one number "
            f"such as {min(counts)!r} need not be the same person in each. Instead, {remedy}."
        )
    if len(counts) < len(persons):
        warn(
            "Files of dual_regression with the same number were taken as one person's. If its "
            f"inputs had another order in some folder, {remedy}."
        )


def in_part_name(name: str) -> int | None:
    """The position of an array or a sheet that was never given a name."""
    match = _UNNAMED_PART.fullmatch(name)
    return int(match[1]) - name.startswith("Sheet") if match else None


def _in_order(identities: list[Identity]) -> list[str]:
    """The subjects by position, or as they were read if they have none."""
    positions = {identity.owner: identity.position for identity in identities}
    if None in positions.values() or len(set(positions.values())) < len(positions):
        return list(positions)
    return sorted(positions, key=lambda owner: positions[owner] or 0)


def _as_person(identity: Identity, name: str) -> Identity:
    person, own = marks.split_name(name)
    return replace(identity, person=person, marks=identity.marks | own, position=None)


def rename(identities: list[Identity], names: list[str]) -> list[Identity]:
    """Give the subjects the user's names, in order. A name given twice has two runs."""
    owners = _in_order(identities)
    if len(names) != len(owners) or not all(names):
        raise InputError(
            f"subjects has {sum(map(bool, names))} names, but {len(owners)} subjects were read "
            f"({name_some(owners, most=3)}). Give one name for each, in that order."
        )
    named = dict(zip(owners, names, strict=True))
    renamed = []
    for identity, old in zip(identities, name_scans(identities), strict=True):
        name = named[identity.owner]
        run = old if names.count(name) > 1 else identity.run
        renamed.append(replace(_as_person(identity, name), owner=name, joined=name, run=run))
    return renamed


def name_by_rows(identities: list[Identity], listed: list[str]) -> list[Identity]:
    """Take the people of a table in order, if they are as many as the tool's inputs."""
    owners, listed = _in_order(identities), [name for name in dict.fromkeys(listed) if name]
    positions = {identity.position for identity in identities}
    numbers = [int(digits[-1]) for name in listed if (digits := re.findall(r"\d+", name))]
    # Here the labels and the rows would give different answers.
    shuffled = numbers != sorted(numbers) and _counts_inputs(sorted(numbers), len(owners))
    if positions != set(range(len(owners))) or len(listed) != len(owners) or shuffled:
        raise InputError(
            f"The {len(owners)} subjects ({name_some(owners, most=3)}) are only numbered by their "
            f"place among the inputs, and do not agree one for one with the {len(listed)} people "
            f"of participants ({name_some(listed, most=3)}). Give their names, in the order of "
            "those inputs, in subjects=."
        )
    named = dict(zip(owners, listed, strict=True))
    pairs = name_some((f"{owner} = {name}" for owner, name in named.items()), most=3)
    warn(
        "The subjects are only numbered by their place among the inputs, so they were matched to "
        f"the rows of participants in order: {pairs}. If the inputs had another order, give their "
        "names in subjects=."
    )
    return [_as_person(identity, named[identity.owner]) for identity in identities]


def _counts_inputs(numbers: list[int], count: int) -> bool:
    return numbers in ([*range(count)], [*range(1, count + 1)])
