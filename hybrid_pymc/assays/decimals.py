"""Whole columns of numbers, with the decimal mark settled from all of them together."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from hybrid_pymc.assays.cells import Kind, Style, parse_cell
from hybrid_pymc.assays.grid import Column

_POINTS = {Style.POINT, Style.GROUPED_POINT}
_COMMAS = {Style.COMMA, Style.GROUPED_COMMA}
# Nearly every cell is a plain number: one match gives its style, five times faster than parse_cell.
_PLAIN = re.compile(
    r"-?(?:([1-9]\d{0,2}\.\d{3})|(\d{1,20}\.\d{1,30}(?:[eE][+-]?\d\d?)?)|(\d{1,20})"
    r"|([1-9]\d{0,2},\d{3})|(\d{1,20},\d{1,30}))",
    re.ASCII,
)
_PLAIN_STYLES = [0, Style.POINT_OR_GROUP, Style.POINT, Style.NEUTRAL, Style.COMMA_OR_GROUP, Style.COMMA]


@dataclass(eq=False)
class Numbers:
    """One entry for each distinct cell of a column."""

    kind: NDArray[np.int8]
    number: NDArray[np.float64]
    style: NDArray[np.int8] | None = None
    units: dict[int, str] = field(default_factory=dict)

    @property
    def styles(self) -> set[int]:
        """The ways of writing a number that occur."""
        return set() if self.style is None else set(np.flatnonzero(np.bincount(self.style)).tolist())


def parse_numbers(column: Column) -> Numbers:
    """Parse each distinct cell once."""
    count = len(column.cells)
    kind = np.zeros(count, np.int8)
    if column.is_numeric:
        number = column.cells.astype(np.float64)
        style, units = None, {}
    else:
        numbers, styles, units = [], [], {}
        for code, cell in enumerate(column.cells.tolist()):
            if type(cell) is not str:
                numbers.append(cell)
                styles.append(0)
            elif plain := _PLAIN.fullmatch(cell):
                numbers.append(float(cell.replace(",", ".")))
                styles.append(_PLAIN_STYLES[plain.lastindex or 0])
            else:
                parsed = parse_cell(cell)
                kind[code] = parsed.kind
                numbers.append(parsed.number)
                styles.append(parsed.style)
                if parsed.unit:
                    units[code] = parsed.unit
        number, style = np.array(numbers, np.float64), np.array(styles, np.int8)
    if not np.isfinite(number).all():
        kind[np.isnan(number) & (kind == Kind.NUMBER)] = Kind.BLANK
        kind[np.isinf(number)] = Kind.TEXT
    return Numbers(kind, number, style, units)


def styles_of(columns: Iterable[Numbers]) -> set[int]:
    """Collect the ways of writing a number in several columns."""
    return set().union(*(numbers.styles for numbers in columns))


def mixes_marks(styles: set[int]) -> bool:
    """Whether both decimal points and decimal commas occur beyond doubt."""
    return bool(styles & _POINTS and styles & _COMMAS)


def settle_marks(numbers: Numbers, styles: set[int], decimal: str | None, *, semicolons: bool) -> None:
    """Decide in place what 1,234 and 1.234 mean, or mark them AMBIGUOUS.

    A separator counts as thousands only on the user's word or where another cell groups digits beyond
    doubt, because the wrong choice is a factor of 1,000.
    """
    if numbers.style is None:
        return
    points, commas = bool(styles & _POINTS), bool(styles & _COMMAS)
    if decimal is not None:
        numbers.kind[np.isin(numbers.style, list(_COMMAS if decimal == "." else _POINTS))] = Kind.AMBIGUOUS
        point_is_decimal = comma_groups = decimal == "."
        comma_is_decimal = point_groups = decimal == ","
    else:
        has_hundreds = bool((numbers.number[numbers.style == Style.NEUTRAL] >= 100).any())
        may_group = (
            semicolons or Style.COMMA_OR_GROUP in styles or (has_hundreds and not _has_fractions(numbers))
        )
        point_is_decimal = not commas and (points or not may_group)
        comma_is_decimal = commas and not points
        point_groups = Style.GROUPED_COMMA in styles and not points
        comma_groups = Style.GROUPED_POINT in styles and not commas
    for style, is_decimal, groups in (
        (Style.POINT_OR_GROUP, point_is_decimal, point_groups),
        (Style.COMMA_OR_GROUP, comma_is_decimal, comma_groups),
    ):
        cells = numbers.style == style
        if groups:
            numbers.number[cells] = np.round(numbers.number[cells] * 1000)
        elif not is_decimal:
            numbers.kind[cells] = Kind.AMBIGUOUS


def _has_fractions(numbers: Numbers) -> bool:
    """Whether a workbook stored fractions as numbers, which have no decimal mark to go by."""
    stored = numbers.number[(numbers.style == Style.NEUTRAL) & np.isfinite(numbers.number)]
    return bool((stored != np.round(stored)).any())
