"""Small tables of text that people keep by hand, in CSV or xlsx: manifests and hypnograms."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Sequence
from datetime import datetime, time
from pathlib import Path
from typing import Any

from jaxppg.datatypes.errors import InputError, cause_of
from jaxppg.readers import text

Rows = list[list[str]]
# Far more than a table kept by hand needs, and little enough to read within a minute and a gigabyte.
MAX_WORKBOOK_BYTES, MAX_CELLS = 64 << 20, 5_000_000


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime | time):
        return (
            value.isoformat().removesuffix("T00:00:00") if "h" not in cell.number_format.lower() else value.isoformat()
        )
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        # A sheet shows 007 for the number 7 in the format 000.
        return str(int(value)).zfill(len(cell.number_format) if set(cell.number_format) == {"0"} else 0)
    return "" if value is None else str(value)


def _sheet_rows(sheet: Any) -> Rows:
    """Up to the last cell that holds something. A sheet's own size counts every cell that was ever touched."""
    sheet.reset_dimensions()
    filled: dict[int, list[str]] = {}
    width = visited = 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        row, visited = [_cell_text(cell).strip() for cell in cells], visited + len(cells)
        while row and not row[-1]:
            row.pop()
        if row:
            filled[number], width = row, max(width, len(row))
        if visited > MAX_CELLS or (row and number * width > MAX_CELLS):
            raise InputError(
                f"its sheet {sheet.title!r} reaches row {number} and column {max(width, len(cells))}, which is over "
                f"{MAX_CELLS:,} cells: delete any stray cells, or save it as CSV"
            )
    rows = (filled.get(number + 1, []) for number in range(max(filled, default=0)))
    return [row + [""] * (width - len(row)) for row in rows]


def _workbook_rows(path: Path, wanted: Callable[[Rows], bool]) -> Rows:
    """Of the first sheet that is wanted, or else of the first."""
    import openpyxl

    try:
        with path.open("rb") as file:
            if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > MAX_WORKBOOK_BYTES:
                raise InputError(f"it unpacks to more than {MAX_WORKBOOK_BYTES >> 20} MiB: save the table as CSV")
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
            return next(filter(wanted, map(_sheet_rows, sheets)), None) or _sheet_rows(sheets[0])
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"it cannot be read as a workbook ({cause_of(error)}): save it again as xlsx or CSV") from None


def read_rows(
    path: Path, encoding: str | None = None, head: bool = False, wanted: Callable[[Rows], bool] = bool
) -> tuple[Rows, bool]:
    """Every row's cells, trimmed; and whether the file ends properly. `head` reads only enough to recognise it."""
    if path.suffix.lower() == ".xlsx":
        rows, ended = _workbook_rows(path, wanted), True
    else:
        content = text.as_utf8(text.read_bytes(path, head), encoding, strict=not head).decode()
        separator = text.find_separator(content.split("\n")[:400])
        try:
            rows = list(csv.reader(io.StringIO(content), delimiter=separator, skipinitialspace=True, strict=not head))
        except csv.Error as error:
            raise InputError(
                f"it cannot be read as a table ({error}): look for a stray quotation mark or a cut-off end"
            ) from None
        ended = content.endswith("\n")
    return [[cell.strip() for cell in row] for row in rows], ended


def check_thousands(cells: Sequence[str]) -> None:
    """A decimal such as 1.080 keeps its last 0 only in a column whose numbers all have three decimals."""
    if any(re.fullmatch(r"\d+([.,]\d\d?)?", cell) for cell in cells):
        for cell in cells:
            if re.fullmatch(r"[1-9]\d{0,2}[.,]\d\d0", cell):
                raise InputError(f"{cell!r} may have a thousands separator: write its numbers without")
