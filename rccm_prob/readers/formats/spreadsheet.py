"""Excel workbooks."""

import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from rccm_prob.errors import InputError, name_some
from rccm_prob.memory import check_memory
from rccm_prob.readers import words
from rccm_prob.readers.scan import Options, Scan, reporting_damage
from rccm_prob.readers.sheets.cells import Sheet, filled_width
from rccm_prob.readers.sheets.columns import split_scans
from rccm_prob.readers.sheets.grid import NoNumbers, read_grid


def read_workbook(path: Path, options: Options) -> list[Scan]:
    """The scans of the one sheet of numbers, or of a lone workbook with a sheet a subject."""
    found, passed_over = {}, []
    for sheet in read_worksheets(path, options, options.variable):
        try:
            found[sheet.name] = split_scans(read_grid(sheet, options), options)
        except NoNumbers:
            passed_over.append(sheet.name)
    if not found:
        raise InputError(f"{path} has no sheet of numbers. Leave it out with ignore.")
    if len(found) == 1:
        return next(iter(found.values()))
    if not options.only_file or any(scans[0].subject for scans in found.values()):
        raise InputError(
            f"{path} has several sheets of numbers ({name_some(found)}). Choose one with variable."
        )
    if passed_over:
        options.notes.add(path, f"left out sheets with no numbers: {name_some(passed_over)}.")
    return [replace(scan, subject=name) for name, scans in found.items() for scan in scans]


def read_worksheets(path: Path, options: Options, wanted: str | None = None) -> list[Sheet]:
    """The sheet of this name, or else every sheet that is shown."""
    import openpyxl

    with reporting_damage(path, "an Excel workbook"), path.open("rb") as file:
        with zipfile.ZipFile(file) as archive:
            check_memory(3 * sum(part.file_size for part in archive.infolist()), f"Reading {path}")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # They concern styles.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            if wanted is None:
                chosen = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            elif wanted in book.sheetnames:
                chosen = [book[wanted]]
            else:
                offer = words.suggest(wanted, book.sheetnames)
                raise InputError(f"{path} has no sheet {wanted!r}. {offer}")
            return [_as_sheet(worksheet, path, options) for worksheet in chosen]


def _as_sheet(worksheet: Any, path: Path, options: Options) -> Sheet:
    worksheet.reset_dimensions()  # Some writers record the wrong extent.
    rows = [
        ["" if value is None else str(value) for value in row]
        for row in options.track(worksheet.iter_rows(values_only=True), "Opening rows")
    ]
    width = max(map(filled_width, rows), default=0)
    return Sheet(
        path,
        rows,
        range(1, len(rows) + 1),
        lambda row: row[:width] + [""] * (width - len(row)),
        name=worksheet.title,
    )
