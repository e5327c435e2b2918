"""Records as JSON, as CSV and as a table for the terminal."""

import json
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from aniso_cli.reports.text import number, printable

Row = Mapping[str, Any]

METRICS = ("psnr", "ssim", "rmse")
DECIMALS = {"psnr": 2, "psnr_before": 2, "ssim": 4, "ssim_before": 4, "seconds": 2}
FORMULA_START = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
# Spreadsheets also split at semicolons and tabs, which would start a cell inside a name.
NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def plain(value: Any) -> Any:
    """The value in JSON's own types, with None for what is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def json_line(record: Row) -> str:
    """One strict JSON object, without a line end. It is ASCII, so any file name survives."""
    return json.dumps(plain(record), allow_nan=False)


def json_report(records: Iterable[Row]) -> bytes:
    return (json.dumps(plain(list(records)), allow_nan=False, indent=2) + "\n").encode("ascii")


def csv_report(records: Iterable[Row]) -> bytes:
    """UTF-8 with a header; nested fields become columns such as `parameters.weight`."""
    rows = [dict(flattened(plain(record))) for record in records]
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines: list[list[Any]] = [columns, *([row.get(column) for column in columns] for row in rows)]
    text = "".join(",".join(map(_csv_cell, line)) + "\n" for line in lines if line)
    return text.encode("utf-8", "backslashreplace")


def text_table(records: Iterable[Row], columns: Sequence[str]) -> str:
    """The fields named in `columns` under a header, numbers to the right; no final line end."""
    rows = [plain(record) for record in records]
    aligned = []
    for column in columns:
        cells = [printable(column), *(cell(row, column) or "-" for row in rows)]
        width = max(map(_terminal_width, cells))
        gaps = [" " * (width - _terminal_width(text)) for text in cells]
        pairs = (gaps, cells) if is_numeric_column(rows, column) else (cells, gaps)
        aligned.append([left + right for left, right in zip(*pairs, strict=True)])
    return "\n".join("  ".join(line).rstrip() for line in zip(*aligned, strict=True))


def means(records: Iterable[Row]) -> dict[str, float | None]:
    """The mean of each metric over the records that have it, or None where none does."""
    rows = [plain(record) for record in records]
    found = {name: [row[name] for row in rows if is_number(row.get(name))] for name in METRICS}
    return {name: math.fsum(seen) / len(seen) if seen else None for name, seen in found.items()}


def is_numeric_column(rows: Sequence[Row], column: str) -> bool:
    return column in METRICS or any(is_number(row.get(column)) for row in rows)


def cell(row: Row, column: str) -> str:
    """One field of a `plain` record for people to read; empty when it is absent."""
    value = row.get(column)
    if column == "psnr" and row.get("identical"):
        return "identical"
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if column in DECIMALS and is_number(value):
        return f"{value:.{DECIMALS[column]}f}"
    return number(value) if isinstance(value, float) else printable(_as_text(value))


def flattened(record: Row, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The fields of a record, those of nested records under dotted names."""
    for key, value in record.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _as_text(value: Any) -> str:
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return "; ".join(value)
    return value if isinstance(value, str) else json.dumps(value)


def _csv_cell(value: Any) -> str:
    if value is None:
        return ""
    text = _as_text(value)
    if not is_number(value) and FORMULA_START.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if NEEDS_QUOTES.search(text) else text


def _terminal_width(text: str) -> int:
    spacing = (letter for letter in text if unicodedata.category(letter) not in ("Mn", "Me"))
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in spacing)
