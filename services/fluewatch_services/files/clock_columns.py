"""What stands beside a time and belongs to it: an interval's end, AM or PM, a zone."""

import re
from collections.abc import Sequence

from fluewatch_services.files.dates import split_time, time_kind
from fluewatch_services.files.headers import key
from fluewatch_services.files.recognise import Field
from fluewatch_services.limits.periods import DAY_MS

_INTERVAL = re.compile(
    r"(.*?\d:\d\d(?::\d\d)?)( ?(?:[-–]|bis|to) ?)((?:\S+ )?\d\d?:\d\d(?::\d\d)?)"
)
# Databases and spreadsheets date a bare time to their day zero.
_DAY_ZERO = re.compile(r"\s*(?:(?:1899|1900)(?:[-/.]\d\d?){2}|(?:\d\d?[-/.]){2}(?:1899|1900))[ T]+")
_HEADERS = {
    "half": "ampm meridiem",
    "milliseconds": "ms msec millis millitm millisecond milliseconds millisekunden",
    "zone": "tz timezone zeitzone utcoffset offsetutc gmtoffset tzoffset",
}
SUFFIXES = ("milliseconds", "half", "zone")  # in the order in which they follow a clock time


def find_suffix_columns(fields: list[Field], time: Field) -> None:
    """Give the roles of `SUFFIXES` to the columns that can follow the clock time."""
    first = next(filter(None, time.sample), "")
    for field in fields:
        cells = [cell.casefold() for cell in field.sample if cell]
        name = "ampm" if cells and set(cells) <= {"am", "pm"} else key(field.header)
        role = next((role for role, names in _HEADERS.items() if name in names.split()), None)
        if role and cells and field.role is None:
            small = role != "milliseconds" or all(re.fullmatch(r"\d{1,3}", c) for c in cells)
            if small and time_kind(first + suffix(role, cells[0])) == time_kind(first):
                field.role = role


def suffix(role: str, cell: str) -> str:
    """Spell such a column's cell as it would stand after the clock time.

    >>> suffix("milliseconds", "50"), suffix("zone", "-3.5"), suffix("zone", "60")
    ('.050', ' -03:30', ' +01:00')
    """
    cell = cell.strip()
    if role == "milliseconds":
        return f".{cell:0>3}" if cell else ""
    if role == "zone" and re.fullmatch(r"[+-]?(\d\d?([.,]\d+)?|[1-9]\d\d)", cell):
        number = float(cell.replace(",", "."))
        hours, minutes = divmod(round(abs(number) * (60 if abs(number) <= 14 else 1)), 60)
        return f" {'-' if number < 0 else '+'}{hours:02}:{minutes:02}"
    return f" {cell}"


def holds_intervals(cells: Sequence[str]) -> bool:
    """Tell 10:00-10:15, whose end moves with its start, from 10:00 at an offset of -10:00."""
    matches = [match for cell in cells if (match := _INTERVAL.fullmatch(cell))]
    if not matches or len(matches) * 2 < sum(map(bool, cells)):
        return False
    if all(match[2] != "-" and match[2] != " -" for match in matches):
        return True
    clocks = [(split_time(match[1])[1], split_time(match[3])[1]) for match in matches]
    spans = {(start.ms, (end.ms - start.ms) % DAY_MS) for start, end in clocks if start and end}
    return len(spans) > 1 and len({length for _, length in spans}) * 2 <= len(spans)


def holds_day_zero(cells: Sequence[str]) -> bool:
    """Tell whether a column has times of day as Access writes them: 1899-12-30 10:00."""
    return sum(bool(_DAY_ZERO.match(f"{cell} ")) for cell in cells) * 2 > sum(map(bool, cells))


def without_day_zero(cell: str) -> str:
    """Cut that date off. Access leaves out a time of midnight."""
    match = _DAY_ZERO.match(f"{cell} ")
    return (cell[match.end() :] or "00:00") if match else cell


def interval_start(cell: str) -> str:
    """Cut the end off an interval."""
    match = _INTERVAL.fullmatch(cell.strip())
    return match[1] if match else cell
