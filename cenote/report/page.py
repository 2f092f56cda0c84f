"""Writing a report as a picture, or as one page that needs no network or server."""

import base64
import hashlib
import html
import os
import time
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

from cenote.errors import InputError, import_extra, printable
from cenote.report.output_files import writing
from cenote.report.page_data import as_data
from cenote.report.report import Report, Section
from cenote.version import VERSION

_PICTURES, _PAGES = (".png", ".svg", ".pdf"), (".html", ".htm")
_PARTS = ("page.css", "page.js")
_UNBROKEN = 32  # characters of a cell; a longer one may wrap
_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline';
  script-src 'sha256-{hash}'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
{style}</style>
"""


def require_plottable(path: Path | None) -> None:
    if path and path.suffix.lower() not in (*_PICTURES, *_PAGES):
        raise InputError(
            f"cannot draw into {path}: the name must end in .png, .svg, .pdf or .html."
        )
    import_extra("matplotlib", "plot")


def drawn(
    report: Report[Any], path: Path | None, view: str | None = None, *, reload: float = 0
) -> Any:
    """The figure; of a page, its first. A browser opens the page anew every `reload` seconds."""
    require_plottable(path)
    from cenote.report.figures import picture_of

    if not (path and path.suffix.lower() in _PAGES):
        figure = picture_of(report, view)
        if path:
            _write(path, figure.encoded(path.suffix[1:].lower()))
        return figure
    if view:
        raise InputError("a page has every view. Leave out the view, or draw a .png, .svg or .pdf.")
    sections = list(report.sections())
    figures = [picture_of(report, each.view) if each.view else None for each in sections]
    _write(path, _page(sections, figures, reload).encode())
    return next(filter(None, figures), None)


def _page(sections: Sequence[Section], figures: Sequence[Any], reload: float) -> str:
    """The browser runs only the script whose hash it is given, and loads nothing."""
    style, script = (files(__package__).joinpath(name).read_text() for name in _PARTS)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    parts = [_HEAD.format(hash=digest, style=style), f"<title>{_text(sections[0].title)}</title>"]
    parts += [f'<meta http-equiv="refresh" content="{reload:.0f}">'] * bool(reload)
    parts += map(_section, sections, figures, [1, *[2] * len(sections)])
    written = f"Written by cenote {VERSION} at {time.strftime('%Y-%m-%d %H:%M:%S')}."
    parts.append(f"<footer>{written}{' This page follows the job.' * bool(reload)}</footer>")
    table = next((each.sortable for each in sections if each.sortable), None)
    data = as_data(table, filter(None, figures))
    parts.append(f'<script id="data" type="application/json">{data}</script>')
    return "\n".join([*parts, f"<script>{script}</script>"])


def _section(section: Section, figure: Any, level: int) -> str:
    parts = [f"<h{level}>{_text(section.title)}</h{level}>"] * bool(section.title)
    parts += [f"<p>{_text(section.text)}</p>"] * bool(section.text)
    if figure is not None:
        source = f"data:image/svg+xml;base64,{base64.b64encode(figure.encoded('svg')).decode()}"
        parts.append(f'<figure><img alt="{_text(section.title)}" src="{source}"></figure>')
    if section.rows:
        tags = ["th" if section.is_headed else "td", *["td"] * (len(section.rows) - 1)]
        rows = (
            "".join(_cell(tag, cell) for cell in row)
            for tag, row in zip(tags, section.rows, strict=True)
        )
        parts.append(f"<div><table><tr>{'</tr><tr>'.join(rows)}</tr></table></div>")
    if section.sortable:
        parts.append('<section id="explorer">This table needs JavaScript.</section>')
    return "\n".join(parts)


def _cell(tag: str, text: str) -> str:
    wraps = ' class="long"' * (len(text) > _UNBROKEN)
    return f"<{tag}{wraps}>{_text(text)}</{tag}>"


def _text(text: str) -> str:
    return html.escape(printable(text))


def _write(path: Path, content: bytes) -> None:
    """A reader never sees half of it."""
    with writing(path):
        if path.exists() and not path.is_file():
            path.write_bytes(content)
            return
        part = (target := path.resolve()).with_name(f".{os.getpid()}.part")
        try:
            part.write_bytes(content)
            part.replace(target)
        finally:
            part.unlink(missing_ok=True)
