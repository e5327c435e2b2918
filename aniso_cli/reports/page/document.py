"""The page's markup: a table of records, and each record's pictures as data for the viewer."""

import base64
import hashlib
import html
import json
from collections.abc import Sequence
from importlib.resources import files
from string import Template
from typing import Any

from aniso_cli.reports.display import DIVERGING
from aniso_cli.reports.page.previews import Preview
from aniso_cli.reports.tables import (
    Row,
    cell,
    flattened,
    is_number,
    is_numeric_column,
    means,
    plain,
)
from aniso_cli.reports.text import number, printable

HEADINGS = {
    "input": "Input",
    "model": "Model",
    "noise": "Noise",
    "psnr_before": "PSNR before",
    "psnr": "PSNR (dB)",
    "ssim_before": "SSIM before",
    "ssim": "SSIM",
    "rmse": "RMSE",
    "iterations": "Iterations",
    "seconds": "Seconds",
    "remarks": "Remarks",
}


def html_report(title: str, entries: Sequence[tuple[Row, Preview | bytes | None]]) -> bytes:
    """The page for these records, each with its pictures if it has any."""
    records = [plain(record) for record, _ in entries]
    rows = [{**record, "remarks": _remarks(record)} for record in records]
    columns = [key for key in HEADINGS if key == "input" or any(cell(row, key) for row in rows)]
    numeric = {key for key in columns if is_numeric_column(rows, key)}
    ramp = ", ".join(f"rgb{stop}" for stop in DIVERGING)
    style = f"{_asset('page.css')}.ramp {{ background: linear-gradient(to right, {ramp}); }}\n"
    script = _asset("viewer.js") + _asset("table.js")
    page = Template(_asset("page.html")).substitute(
        title=html.escape(printable(title)),
        summary=_summary(records),
        style=style,
        style_hash=_hash(style),
        script=script,
        script_hash=_hash(script),
        headings="".join(_heading(key, key in numeric) for key in columns),
        rows="\n".join(_row(index, row, columns, numeric) for index, row in enumerate(rows)),
        means=_means_row(records, columns),
        entries="\n".join(
            _entry(index, records[index], pictures) for index, (_, pictures) in enumerate(entries)
        ),
    )
    return page.encode("utf-8")


def _asset(name: str) -> str:
    return files("aniso_cli.reports.page").joinpath(name).read_text("utf-8")


def _hash(source: str) -> str:
    """What the page's security policy needs to allow this source and no other."""
    return "sha256-" + base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()


def _summary(records: Sequence[Row]) -> str:
    failed = sum(bool(record.get("error")) for record in records)
    inputs = "1 input" if len(records) == 1 else f"{len(records)} inputs"
    return f"{inputs}, {failed} failed" if failed else inputs


def _remarks(record: Row) -> str:
    remarks = (
        f"failed: {record['error']}" if record.get("error") else "",
        "not converged" if record.get("converged") is False else "",
        cell(record, "warnings"),
    )
    return "; ".join(filter(None, remarks))


def _heading(key: str, numeric: bool) -> str:
    kind = "number" if numeric else "text"
    return f'<th scope="col" class="{kind}"><button>{HEADINGS[key]}</button></th>'


def _row(index: int, row: Row, columns: Sequence[str], numeric: set[str]) -> str:
    cells = []
    for key in columns:
        text = html.escape(cell(row, key))
        if key == "input":
            cells.append(f'<th scope="row"><button tabindex="-1">{text or "-"}</button></th>')
        elif key in numeric:
            exact = row[key] if is_number(row.get(key)) else ""
            order = "Infinity" if key == "psnr" and row.get("identical") else exact
            cells.append(f'<td class="number" data-order="{order}">{text}</td>')
        else:
            cells.append(f"<td>{text}</td>")
    failed = ' class="failed"' if row.get("error") else ""
    return f'<tr data-entry="{index}"{failed}>{"".join(cells)}</tr>'


def _means_row(records: Sequence[Row], columns: Sequence[str]) -> str:
    earlier = means({"psnr": r.get("psnr_before"), "ssim": r.get("ssim_before")} for r in records)
    row = {**means(records), "psnr_before": earlier["psnr"], "ssim_before": earlier["ssim"]}
    if len(records) < 2 or all(value is None for value in row.values()):
        return ""
    cells = "".join(f'<td class="number">{cell(row, key)}</td>' for key in columns[1:])
    return f'<tr><th scope="row">Mean</th>{cells}</tr>'


def _entry(index: int, record: Row, pictures: Preview | bytes | None) -> str:
    """A block of data that the browser leaves unparsed until its row is chosen."""
    fields = dict(flattened(record))
    entry: dict[str, Any] = {
        "name": cell(record, "input"),
        "fields": [[printable(key), text] for key in fields if (text := cell(fields, key))],
    }
    if isinstance(pictures, bytes):
        entry["figure"] = _data_url(pictures)
    elif pictures:
        entry["preview"] = {
            "shape": pictures.shape,
            "origin": pictures.origin,
            "focus": pictures.focus,
            "crop": list(map(_data_url, pictures.crop)),
            "overview": list(map(_data_url, pictures.overview)),
            "labels": [printable(label) for label in pictures.labels],
            "note": pictures.note,
            "limit": number(pictures.residual_limit, 3),
        }
        if pictures.levels:
            levels, highest = pictures.levels
            entry["preview"] |= {"levels": _data_url(levels), "highestLevel": number(highest, 3)}
        if pictures.frames:
            entry["preview"] |= {"frames": pictures.frames, "framesNote": pictures.frames_note}
    # With no "<" in it, nothing in a name can end the block.
    data = json.dumps(entry).replace("<", "\\u003c")
    return f'<script type="application/json" id="entry-{index}">{data}</script>'


def _data_url(picture: bytes) -> str:
    kind = "png" if picture.startswith(b"\x89PNG") else "jpeg"
    return f"data:image/{kind};base64,{base64.b64encode(picture).decode()}"
