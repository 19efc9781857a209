"""Delimited text in any common encoding, split into cells."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterator
from itertools import islice

import numpy as np

from hybrid_pymc.assays.cells import Kind, parse_cell
from hybrid_pymc.assays.grid import MAX_ROWS, Grid, check_size, grid_from_rows
from hybrid_pymc.assays.layout import ROWS_SEARCHED, find_header
from hybrid_pymc.assays.messages import option, quoted
from hybrid_pymc.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = [*(f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)), "gb18030"]
_SYMBOLS = "µ°²³±\u00a0–—".encode("cp1252")  # the same bytes in nearly every Windows code page
_BATCH_CELLS = 100_000


def read_text(data: bytes, encoding: str | None, named: Collection[str]) -> Grid:
    """Decode a file and split it at the separator that makes the best table."""
    warnings: list[str] = []
    data = _to_utf8(data, encoding, warnings).removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\x00")
    if b"\x00" in data:
        raise InputError(
            f"The file is not text or a workbook. Save it as CSV or .xlsx, or name its {option('encoding')}."
        )
    if data.lstrip()[:5].lower() in (b"<?xml", b"<html", b"<!doc", b"<tabl", b"%pdf-"):
        raise InputError("The file is a web page, XML or PDF, not a table of cells. Save it as CSV or .xlsx.")
    lines = max(data.count(b"\n"), data.count(b"\r"))
    if lines > MAX_ROWS:
        check_size(lines, 1)
    declared = re.match(rb'"?sep=([\x09\x20-\x7e])"?[,;\t]*(?=[\r\n])', data, re.IGNORECASE)
    if declared:
        data = data[declared.end() :]
    head = data[:200_000].decode(errors="ignore")
    separator = declared[1].decode() if declared else max(",\t;| ", key=lambda s: _score(head, s, named))
    grid = grid_from_rows(_batches(data, separator))
    grid.semicolons = separator == ";" and len(grid.columns) > 1
    grid.warnings = warnings
    if b'"' in data and lines >= len(grid.row):
        _check_quotes(grid, separator)
    return grid


def _to_utf8(data: bytes, encoding: str | None, warnings: list[str]) -> bytes:
    chosen = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:2000]
    if chosen is None and 4 * head.count(0) > len(head):
        chosen = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if chosen is None:
        if data.isascii() or b"\x00" in head:
            return data
        try:
            data.decode()
        except UnicodeDecodeError:
            data = data.removeprefix(codecs.BOM_UTF8)
            chosen = _code_page(data, warnings)
        else:
            return data
    try:
        return data.decode(chosen).encode()
    except LookupError:
        raise InputError(
            f"{option('encoding')} is {quoted(chosen)}, which is unknown. Try 'cp1252'."
        ) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"Row {line} is not valid {chosen} text. Name the right {option('encoding')}, "
            "or save the file as CSV UTF-8."
        ) from None


def _code_page(data: bytes, warnings: list[str]) -> str:
    """Choose a code page. Only labels depend on it, never digits, so a doubt is a warning."""
    if data.translate(None, _SYMBOLS).isascii():
        return "cp1252"
    from charset_normalizer import from_bytes

    foreign = list(islice((line for line in io.BytesIO(data) if not line.isascii()), 200))
    matches = list(from_bytes(b"".join(line[:2000] for line in foreign), cp_isolation=_CODE_PAGES))
    # A few accented letters fit many code pages; whole words of them are another script.
    is_latin = not re.search(rb"[\x80-\xff]{3}", b"".join(foreign))
    if is_latin and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", data):
        chosen = "cp1252"
    else:
        chosen = matches[0].encoding if matches else "latin-1"
    example = foreign[0][:200].decode(chosen, errors="replace").strip()
    warnings.append(
        f"The file is not UTF-8 and was read as {chosen}. If {quoted(example)} looks wrong, "
        f"name the {option('encoding')}."
    )
    return chosen


def _score(head: str, separator: str, named: Collection[str]) -> tuple[float, ...]:
    reader = csv.reader(io.StringIO(head, newline=""), delimiter=separator, skipinitialspace=True)
    try:
        rows = list(islice(filter(any, ([cell.strip() for cell in row] for row in reader)), ROWS_SEARCHED))
    except csv.Error:
        return (-1,)
    found, known = find_header(rows, named) if separator in head or separator == "\t" else (None, 0)
    if found is None:
        return (-1,)
    width, body = len(rows[found]), rows[found + 1 :]
    even = sum(len(row) == width for row in body) / max(len(body), 1)
    if separator == " " and (even < 0.9 or any(other in "".join(rows[found]) for other in ",;\t|")):
        return (-1,)
    return known, width if even > 0.5 else 0, even


def _batches(data: bytes, separator: str) -> Iterator[list[list[str]]]:
    stream = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", errors="replace", newline="")
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    size = 100
    try:
        while batch := list(islice(reader, size)):
            yield batch
            size = max(_BATCH_CELLS // max(*map(len, batch[-100:]), 1), 100)
    except csv.Error as error:
        raise InputError(
            f"The text cannot be split into cells near row {reader.line_num} ({error}). "
            "Look for a quotation mark that is never closed."
        ) from None


def _check_quotes(grid: Grid, separator: str) -> None:
    """Refuse a stray quotation mark, which would swallow the rows after it into one cell."""
    usual_width = 0 if grid.widths is None else np.bincount(grid.widths)[1:].argmax() + 1
    for column in grid.columns:
        for code, cell in enumerate(column.cells):
            if "\n" not in cell and "\r" not in cell:
                continue
            position = int((column.codes == code).argmax())
            for line in cell.splitlines()[1:]:
                fields = line.split(separator)
                is_row = len(fields) == usual_width
                if is_row and any(parse_cell(field).kind in (Kind.NUMBER, Kind.BELOW) for field in fields):
                    raise InputError(
                        f"Row {grid.row[position]} opens a quotation mark that takes in the next rows: "
                        f"{quoted(cell)}. Close or remove it."
                    )
