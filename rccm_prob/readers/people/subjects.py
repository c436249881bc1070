"""Say whose each scan is, from BIDS entities or from the part of the path that differs."""

import os
import re
import unicodedata
from collections import Counter, defaultdict
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from rccm_prob.errors import InputError, name_some, warn
from rccm_prob.readers.paths import as_list, stem
from rccm_prob.readers.people import marks, positions
from rccm_prob.readers.people.identity import Identity
from rccm_prob.readers.people.participants import bare
from rccm_prob.readers.scan import Scan

_SUBJECT = re.compile(r"(?<![^\W_])sub-[^_./]+|(?<=ROI_)Subject\d+")
_DPABI_FILE = re.compile(r"ROI(?:Signals|Correlation)_")
_DPABI_SESSION = re.compile(r"(?:^|(?<=/))(S\d+)_(?=Results/|ROISignals_)")


class _Place(NamedTuple):
    """A path with the marks of its run taken out."""

    folders: tuple[str, ...]
    name: str
    run: str
    marks: marks.Marks


def drop_ignored_subjects(scans: list[Scan], ignore: Any) -> list[Scan]:
    """Apply `ignore` to the subjects of files that hold several."""
    patterns = [] if ignore is None else as_list("ignore", ignore)
    kept = [
        scan
        for scan in scans
        if not any(scan.subject and fnmatchcase(scan.subject, pattern) for pattern in patterns)
    ]
    if not kept:
        raise InputError(f"ignore ({name_some(patterns)}) leaves no subject.")
    return kept


def identify(scans: list[Scan], given: dict[Path, str]) -> list[Identity]:
    """The owner of each scan. `given` has the names that the user chose for files."""
    files = list(dict.fromkeys(scan.path for scan in scans))
    places = dict(zip(files, _places(files), strict=True))
    unnamed = {scan.path: places[scan.path] for scan in scans if scan.subject is None}
    persons = given or _name_persons(unnamed)
    shared = Counter(scan.path for scan in scans if scan.subject is not None)
    runs = _name_given_runs(given) if given else {file: places[file].run for file in files}
    counted = {} if given else positions.in_file_names(persons)
    identities = []
    for scan in scans:
        by_path = scan.subject is None or (bool(given) and shared[scan.path] <= 1)
        owner = persons[scan.path] if by_path else str(scan.subject)
        person, in_name = marks.split_name(owner) if given or not by_path else (owner, {})
        position = counted.get(scan.path) if by_path else scan.position
        if not by_path and position is None:
            position = positions.in_part_name(owner)
        identities.append(
            Identity(
                owner,
                run="_".join(filter(None, [runs[scan.path], scan.run])),
                joined=owner if by_path else person,
                person=person,
                marks=places[scan.path].marks | scan.marks | in_name,
                position=position,
                file=scan.path if scan.subject is None else None,
            )
        )
    _refuse_doubles(scans, identities)
    return identities


def scan_keys(files: list[Path]) -> list[tuple[str, frozenset[str]]]:
    """The person and the marks of each file, so spelt that another kind of file would agree."""
    places = dict(zip(files, _places(files), strict=True))
    persons = _name_persons(places)
    return [
        (
            bare(persons[file]),
            frozenset(
                f"{kind}-{marks.comparable(mark)}" for kind, mark in places[file].marks.items()
            ),
        )
        for file in files
    ]


def _name_given_runs(given: dict[Path, str]) -> dict[Path, str]:
    """Files that the user gave to one person are runs, whatever they are called."""
    owned = defaultdict(list)
    for file, person in given.items():
        owned[person].append(file)
    runs: dict[Path, str] = {}
    for files in owned.values():
        parts = [(*file.absolute().parent.parts, *stem(file).split("_")) for file in files]
        runs.update(zip(files, map("_".join, _differing_parts(parts)), strict=True))
    return runs


def _places(files: list[Path]) -> list[_Place]:
    paths = [Path(os.path.normpath(file.absolute())) for file in files]
    shared = _shared_start([path.parent.parts for path in paths])
    # DPABI puts S2_ before the folders of a second session, and nothing before the first's.
    visits = [_DPABI_FILE.match(p.name) and _DPABI_SESSION.search(p.as_posix()) for p in paths]
    places = []
    for path, visit in zip(paths, visits, strict=True):
        parts = [unicodedata.normalize("NFC", p) for p in (*path.parent.parts[shared:], stem(path))]
        if any(visits):
            parts = [_DPABI_SESSION.sub("", f"{part}/")[:-1] for part in parts]
        (*folders, name), own, run = marks.split(*parts)
        if any(visits):
            own.setdefault("session", session := visit[1] if visit else "S1")
            run = "_".join(filter(None, [session, run]))
        elif above := [part for part in path.parent.parts[:shared] if part.startswith("ses-")]:
            own.setdefault("session", above[-1])
        places.append(_Place(tuple(filter(None, folders)), name, run, own))
    return places


def _name_persons(places: dict[Path, _Place]) -> dict[Path, str]:
    labels = {file: _bids_label(place) for file, place in places.items()}
    labelled = {file: label for file, label in labels.items() if label}
    others = {file: place for file, place in places.items() if file not in labelled}
    names = _name_by_difference(others) if others else {}
    by_label = defaultdict(list)
    for file, label in labelled.items():
        by_label[label].append(file)
    reused = []
    for label, files in by_label.items():
        homes = {file: _above(places[file], label) for file in files}
        for home in set(homes.values()):
            _refuse_other_kinds([file for file in files if homes[file] == home], places, label)
        if len(distinct := list(dict.fromkeys(homes.values()))) > 1:
            reused.append(label)
        prefixes = dict(zip(distinct, _differing_parts(distinct), strict=True))
        names.update({file: "_".join([*prefixes[homes[file]], label]) for file in files})
    if reused:
        warn(
            f"{name_some(reused)} occur in more than one folder, and are taken as different "
            "people, named with the folder. If they are the same people, read one folder."
        )
    return names


def _bids_label(place: _Place) -> str | None:
    found = (_SUBJECT.search(part) for part in (place.name, *reversed(place.folders)))
    return next((match[0].rstrip("- ") for match in found if match), None)


def _above(place: _Place, label: str) -> tuple[str, ...]:
    """The folders above the subject's own."""
    own = next((k for k, folder in enumerate(place.folders) if label in folder), None)
    return place.folders[:own]


def _refuse_other_kinds(files: list[Path], places: dict[Path, _Place], label: str) -> None:
    """A person's files may differ in run, session and task, but not in atlas or processing."""
    first = places[files[0]]
    for file in files[1:]:
        place = places[file]
        # XCP-D names a file of concatenated runs like the runs, less their run entity.
        concatenated = any(
            re.sub(r"_?run-[^_]+", "", a.run).strip("_") == b.run != a.run
            for a, b in ((first, place), (place, first))
        )
        if (place.folders, place.name) != (first.folders, first.name) or concatenated:
            raise InputError(
                f"{files[0]} and {file} are both of {label}, but are not two runs. Choose one "
                "kind of file with a narrower pattern or with ignore. If they are runs after all, "
                "give paths as a dict from each person to their files."
            )


def _name_by_difference(places: dict[Path, _Place]) -> dict[Path, str]:
    distinct = list(dict.fromkeys((place.folders, place.name) for place in places.values()))
    if len(distinct) == 1:
        return {file: distinct[0][1] or file.absolute().parent.name for file in places}
    pieces = _differing_parts([tuple(name.split("_")) for _, name in distinct])
    names = ["_".join(piece) for piece in pieces]
    if not all(names):
        names = [name if len(set(names)) > 1 else "" for _, name in distinct]
    if len(set(names)) < len(names) or not all(names):
        folders = _differing_parts([folders for folders, _ in distinct])
        names = [
            "_".join(filter(None, [*folder, name])) or own
            for folder, name, (_, own) in zip(folders, names, distinct, strict=True)
        ]
    if len(set(names)) < len(names) or not all(names):
        names = ["/".join([*folders, name]) or "." for folders, name in distinct]
    named = dict(zip(distinct, names, strict=True))
    return {file: named[place.folders, place.name] for file, place in places.items()}


def _shared_start(sequences: list[tuple[str, ...]]) -> int:
    """How many leading items all the sequences have in common."""
    columns = enumerate(zip(*sequences, strict=False))
    return next((k for k, items in columns if len(set(items)) > 1), min(map(len, sequences)))


def _differing_parts(sequences: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """Each sequence without the start and the end that all of them share."""
    start = _shared_start(sequences)
    end = _shared_start([sequence[start:][::-1] for sequence in sequences])
    return [sequence[start : len(sequence) - end] for sequence in sequences]


def _refuse_doubles(scans: list[Scan], identities: list[Identity]) -> None:
    seen: dict[tuple[str, str], Scan] = {}
    for scan, identity in zip(scans, identities, strict=True):
        if (other := seen.setdefault((identity.owner, identity.run), scan)) is not scan:
            raise InputError(
                f"{other.source} and {scan.source} are both subject {identity.owner!r}. If they "
                "are one scan twice, choose one with a narrower pattern or with ignore; if they "
                "are runs, put run-1 and run-2 in the files' names; if they are two people, "
                "rename one."
            )
