"""Writing a report as a picture, or as one page that needs no network, server or script."""

import base64
import html
import os
import time
from pathlib import Path
from typing import Any

from cenote.errors import InputError, import_extra, printable
from cenote.report.output_files import writing
from cenote.report.report import Report, Section

_PICTURES, _PAGES = (".png", ".svg", ".pdf"), (".html", ".htm")
_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff }
body { max-width: 60em; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.5em; overflow-wrap: anywhere }
h2 { font-size: 1.15em; margin-top: 2em; border-bottom: 1px solid #ccc }
img { max-width: 100% }
figure { position: relative; display: inline-block; margin: 0 }
figure img { display: block }
figure > span { position: absolute; width: 12px; height: 12px; margin: -6px; border-radius: 50% }
figure > span:is(:hover, :focus) { outline: 2px solid #222; z-index: 1 }
figure > span:not(:hover, :focus) > span { display: none }
figure > span > span { position: absolute; white-space: pre; pointer-events: none; font-size: .85em;
  padding: .3em .6em; background: #fff; border: 1px solid #888; border-radius: 4px }
div { overflow-x: auto; margin: 1em 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .2em 1.2em .2em 0; white-space: pre-wrap }
tr + tr { border-top: 1px solid #eee }
footer { margin: 3em 0; color: #666 }
</style>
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
    figures = {each.view: picture_of(report, each.view) for each in sections if each.view}
    parts = [_HEAD, f"<title>{_text(sections[0].title)}</title>"]
    parts += [f'<meta http-equiv="refresh" content="{reload:.0f}">'] * bool(reload)
    parts += [
        _section(each, figures.get(each.view or ""), 1 + bool(n)) for n, each in enumerate(sections)
    ]
    follows = " This page follows the job." * bool(reload)
    parts.append(
        f"<footer>Written by cenote at {time.strftime('%Y-%m-%d %H:%M:%S')}.{follows}</footer>"
    )
    _write(path, "\n".join(parts).encode())
    return next(iter(figures.values()), None)


def _section(section: Section, figure: Any, level: int) -> str:
    parts = [f"<h{level}>{_text(section.title)}</h{level}>"] * bool(section.title)
    parts += [f"<p>{_text(section.text)}</p>"] * bool(section.text)
    if figure is not None:
        data = base64.b64encode(figure.encoded("svg")).decode()
        image = f'<img alt="{_text(section.title)}" src="data:image/svg+xml;base64,{data}">'
        tooltips = "".join(_tooltip(each.text, *figure.share_at(each)) for each in figure.tooltips)
        parts.append(f"<figure>{image}{tooltips}</figure>" if tooltips else image)
    if section.rows:
        tags = ["th" if section.is_headed else "td", *["td"] * (len(section.rows) - 1)]
        rows = (
            "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in row)
            for tag, row in zip(tags, section.rows, strict=True)
        )
        parts.append(f"<div><table><tr>{'</tr><tr>'.join(rows)}</tr></table></div>")
    return "\n".join(parts)


def _tooltip(text: str, left: float, top: float) -> str:
    """It opens towards the middle of the figure."""
    sides = f"{'right' if left > 0.5 else 'left'}:100%;{'bottom' if top > 0.5 else 'top'}:100%"
    return (
        f'<span tabindex="0" style="left:{left:.2%};top:{top:.2%}">'
        f'<span role="tooltip" style="{sides}">{_text(text)}</span></span>'
    )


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
