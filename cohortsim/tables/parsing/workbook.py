"""An xlsx workbook to cells."""

from __future__ import annotations

import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

from cohortsim.errors import InputError, suggest
from cohortsim.limits import check_limit, limit
from cohortsim.tables.parsing.cells import UNCALCULATED, Sheet, Typed, clean, plain, quote

_LAST_ROW = 1 << 20  # of any spreadsheet
_USUAL_PACKING = 50  # real workbooks unpack to about ten times their size


def read_workbook(data: bytes, sheet: str | None) -> list[Sheet]:
    """The sheet of that name or number, or else all that are visible."""
    import openpyxl  # slow to import

    try:
        _check_archive(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            formulas = None
            if _has_bare_formulas(data):
                formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
            return _cells(_chosen(book.worksheets, sheet), formulas)
    except InputError:
        raise
    except Exception as error:  # a damaged archive can fail anywhere in openpyxl, in any way
        raise InputError(
            "the workbook is damaged, and cannot be opened. Save it again as xlsx or CSV."
        ) from error


def _check_archive(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
    if not any(part.filename.endswith("workbook.xml") for part in parts):
        raise InputError(
            "this is an archive, but not an xlsx workbook. Unpack it, or save it as xlsx or CSV."
        )
    unpacked = sum(part.file_size for part in parts)  # zipfile reads no more than is declared
    check_limit("file_bytes", unpacked, "unpacked, the workbook is too large")
    if unpacked > _USUAL_PACKING * len(data):
        cause = "the workbook is packed like a zip bomb, so its size counts twentyfold"
        check_limit("file_bytes", 20 * unpacked, cause)


def _has_bare_formulas(data: bytes) -> bool:
    """A program that is no spreadsheet saves formulas without their values."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        sheets = (name for name in archive.namelist() if "worksheets/" in name)
        return any(re.search(rb"</f>(?:<v ?/>|<v></v>|</c>)", archive.read(n)) for n in sheets)


def _values(worksheet: Any, formulas: Any) -> Iterator[Sequence[Any]]:
    worksheet.reset_dimensions()  # the declared size is often wrong
    if formulas is None:
        yield from (list(map(_shown, row)) for row in worksheet.rows)
        return
    written = formulas[worksheet.title]
    written.reset_dimensions()
    for row, sources in zip(worksheet.rows, written.rows, strict=False):
        yield [
            UNCALCULATED
            if cell.value is None and (cell.data_type, source.data_type) == ("n", "f")
            else _shown(cell)
            for cell, source in zip(row, sources, strict=False)
        ]


def _shown(cell: Any) -> Any:
    """A share that is shown in percent keeps its sign, lest a header's "%" apply twice."""
    value = cell.value
    if type(value) in (int, float) and "%" in (style := cell.number_format or ""):
        codes = re.sub(r'"[^"]*"|[\\_*].', "", style)  # without what is mere text
        return Typed(f"{100 * value:.15g}%") if "%" in codes else value
    return value


def _chosen(sheets: list[Any], wanted: str | None) -> list[Any]:
    if wanted is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    numbered = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    named = {plain(sheet.title): sheet for sheet in sheets} | {s.title: s for s in sheets}
    for found in (named.get(wanted), named.get(plain(wanted)), numbered.get(wanted)):
        if found is not None:
            return [found]
    known = suggest(wanted, [sheet.title for sheet in sheets], "Sheets")
    raise InputError(f"there is no sheet {quote(wanted)}. {known}")


def _cells(worksheets: list[Any], formulas: Any) -> list[Sheet]:
    sheets, count, most = [], 0, limit("table_cells")
    for worksheet in worksheets:
        rows: list[list[str]] = []
        lines = []
        for line, row in enumerate(itertools.islice(_values(worksheet, formulas), _LAST_ROW), 1):
            count += max(len(row), 1)
            if count > most:
                check_limit("table_cells", count, "the workbook has too many cells")
            if row or (rows and rows[-1]):
                rows.append(["" if value is None else _text(value) for value in row])
                lines.append(line)
        sheets.append(Sheet(clean(worksheet.title), rows, lines))
    return sheets


def _text(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Typed(repr(value).removesuffix(".0"))
    return value if isinstance(value, Typed) else clean(str(value))
