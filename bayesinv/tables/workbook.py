"""From an xlsx workbook to rows of cells."""

import datetime
import io
import itertools
import warnings
import zipfile
from typing import Any
from xml.etree import ElementTree

from ..samplers.core import InputError, checks, listing
from .cells import Exact, Row, is_value
from .decoding import refuse_if_huge
from .options import TableError
from .splitting import COMMENT

# A program that cannot calculate stores 0 for a formula, which a cell's format may make a time.
_PLACEHOLDERS = (0, datetime.time(0), datetime.timedelta(0))


def workbook_rows(content: bytes, sheet: str | int | None) -> list[Row]:
    """The rows of the chosen sheet, or of the only one that holds a table."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            refuse_if_huge(sum(member.file_size for member in archive.infolist()))
            placeholders = _PLACEHOLDERS if _awaits_calculation(archive) else ()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # These concern styles, never values.
            values, formulas = (_open(content, computed) for computed in (True, False))
            name = _choose(values, sheet)
            return _rows(values[name], formulas[name], placeholders)
    except InputError:
        raise
    except Exception as error:  # A damaged archive can fail anywhere in zipfile, XML or openpyxl.
        found = f"It is not a readable xlsx workbook ({error})."
        raise TableError(found, "Save it again as .xlsx or .csv.") from None


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """Whether the writer asked for every formula to be calculated when the workbook is opened.

    openpyxl cannot say, since it reports the request also where the file does not make it.
    """
    parts = (name for name in archive.namelist() if name.endswith("workbook.xml"))
    books = (ElementTree.fromstring(archive.read(name)) for name in parts)
    settings = (one for book in books for one in book.iterfind("{*}calcPr"))
    return any(one.get("fullCalcOnLoad") in ("1", "true") for one in settings)


def _open(content: bytes, computed: bool) -> dict[str, Any]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
    for page in book.worksheets:
        page.reset_dimensions()  # Some programs record too small a range, which would hide rows.
    return {page.title: page for page in book.worksheets}


def _choose(pages: dict[str, Any], sheet: str | int | None) -> str:
    if sheet is not None:
        if sheet not in pages and str(sheet) in map(str, range(1, len(pages) + 1)):
            return list(pages)[int(sheet) - 1]
        return checks.choice("sheet", sheet, pages)
    used = [name for name, page in pages.items() if _has_table(page)]
    if len(used) > 1:
        found = f"It has tables on the sheets {listing(map(repr, used), 12)}."
        raise TableError(found, "Choose one, as in {}.", ("sheet", used[0]))
    return (used or list(pages))[0]


def _has_table(page: Any) -> bool:
    """Whether two rows hold values. A page of notes seldom has more than a date."""
    numeric = (row for row in page.values if any(is_value(_text(value)) for value in row))
    return len(list(itertools.islice(numeric, 2))) == 2


def _rows(page: Any, formulas: Any, placeholders: tuple[Any, ...]) -> list[Row]:
    rows, holes = [], {}
    for line, stored in enumerate(page.iter_rows(), 1):
        cells = [_text(cell.value) for cell in stored]
        empty = [i for i, cell in enumerate(stored) if _lacks_result(cell, placeholders)]
        if empty:
            holes[line] = empty
        marker = COMMENT.match(cells[0]) if cells else None
        if marker:
            cells[0] = cells[0][marker.end() :].strip()
        if any(cells):
            rows.append(Row(line, cells, bool(marker)))
    for line, written in enumerate(formulas.iter_rows(max_row=max(holes)) if holes else (), 1):
        for cell in (written[i] for i in holes.get(line, ()) if written[i].data_type == "f"):
            found = f"Cell {cell.coordinate} holds a formula that was never calculated."
            raise TableError(
                found,
                "Open the workbook in a spreadsheet program, recalculate it (in LibreOffice, with "
                "Ctrl+Shift+F9) and save it. Or write values in place of the formulas.",
            )
    width = max((row.width for row in rows), default=0)
    return [row._replace(cells=row.padded(width)) for row in rows]


def _lacks_result(cell: Any, placeholders: tuple[Any, ...]) -> bool:
    """Whether the cell, if it has a formula, holds no true result. An empty string is one."""
    return (cell.value is None and cell.data_type == "n") or cell.value in placeholders


def _text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(repr(value))
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value).strip()
