"""The parts of a report: one HTML file that needs no network and runs no script. All text is escaped here."""

from __future__ import annotations

import base64
import json
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, NamedTuple

from loopwright.base.notices import by_severity, in_words
from loopwright.design.results import trust_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from loopwright.design.results.identified import Trust

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #22262b; background: white; margin: 2rem auto; padding: 0 1rem;
       max-width: 58rem; overflow-wrap: anywhere; }
header { border-bottom: 3px solid #0072b2; padding-bottom: 0.6rem; }
h1 { font-size: 1.7rem; line-height: 1.2; margin: 0 0 0.4rem; }
h2 { font-size: 1.15rem; margin: 2rem 0 0.6rem; break-after: avoid; }
p { margin: 0.4rem 0; }
header p, .note, thead, small { color: #5a6676; }
.note { font-size: 0.87rem; }
.badge { font-size: 0.85rem; padding: 0.15rem 0.7rem; border-radius: 1rem; vertical-align: middle;
         white-space: nowrap; }
.trust { padding: 0.1rem 0.8rem; border-radius: 6px; margin-bottom: 1rem; }
.badge, .trust { background: #e3f5ea; color: #17703f; }
.care { background: #fff5dc; color: #7d5200; }
.bad { background: #fdecea; color: #b3261e; }
.warnings { list-style: none; margin: 0; padding: 0; }
.warnings li { background: #fff5dc; border-left: 4px solid #e69f00; margin: 0.4rem 0; padding: 0.45rem 0.8rem; }
.warnings .danger { background: #fdecea; border-color: #b3261e; }
.warnings .note { background: #f5f6f8; border-color: #8a8f98; }
.pair { display: flex; flex-wrap: wrap; gap: 0 2.5rem; }
.pair > section { flex: 1 1 22rem; min-width: 0; }
.scroll { overflow-x: auto; break-inside: avoid; margin-bottom: 0.8rem; }
table { width: 100%; border-collapse: collapse; font-size: 0.92rem; font-variant-numeric: tabular-nums;
        overflow-wrap: normal; }
th, td { padding: 0.3rem 0 0.3rem 0.8rem; border-bottom: 1px solid #dde2e9; text-align: right; vertical-align: top; }
th { font-weight: 400; }
th:first-child { padding-left: 0; }
th:first-child, .words { text-align: left; }
thead th { border-bottom-color: #8a8f98; }
small { display: block; }
.main { color: #0072b2; font-weight: 650; }
pre { font-size: 0.85rem; background: #f5f6f8; padding: 1rem; border-radius: 6px; }
figure { margin: 1rem 0; break-inside: avoid; }
details { margin-top: 2rem; }
summary { cursor: pointer; }
@media print { details { display: none; } body { margin: 0; font-size: 12px; } }
"""


class Report(NamedTuple):
    """A page's ``title`` as text, and its ``body`` as HTML."""

    title: str
    body: str


def fragment(summary: str, figures: Sequence[Figure]) -> str:
    """The summary and the figures, for a notebook's cell or a page's body."""
    text = f'<pre style="white-space: pre-wrap; overflow-wrap: anywhere">{escape(summary)}</pre>'
    return "\n".join([text, *map(image, figures)])


def page(report: Report, data: Mapping[str, object], tag: str | None) -> str:
    """The whole report, under its loop's ``tag``. It ends with the result's data, so that it can be kept alone."""
    lead = escape(f"{tag}: ") if tag else ""
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{lead}{escape(report.title)}</title>
<style>{_STYLE}</style>
</head>
<body>
{report.body.replace("<h1>", f"<h1>{lead}", 1)}
<details><summary>The result as JSON</summary>
{fragment(json.dumps(data, indent=2, ensure_ascii=False), ())}
</details>
</body>
</html>
"""


def header(title: str, lines: Iterable[str] = (), badge: str = "", tone: str = "", trust: Trust | None = None) -> str:
    """The ``trust``, then the title with any verdict, and lines under it. The ``tone`` is "care" or "bad", if any."""
    mark = f' <span class="badge{tone and " " + tone}">{escape(badge)}</span>' if badge else ""
    words, care = paragraphs(trust_words.sentences(trust)), " care" * (not trust_words.is_good(trust))
    first = words and f'<div class="trust{care}">{words}</div>'
    return f"{first}<header><h1>{escape(title)}{mark}</h1>{paragraphs(lines)}</header>"


def section(title: str, *parts: str) -> str:
    """HTML under a heading; nothing if there is none."""
    return "\n".join([f"<section><h2>{escape(title)}</h2>", *parts, "</section>"]) if any(parts) else ""


def pair(*sections: str) -> str:
    """Sections side by side, where there is room."""
    return f'<div class="pair">{"".join(sections)}</div>'


def paragraphs(texts: Iterable[str], note: bool = False) -> str:
    """A paragraph for each text; as a ``note`` it is smaller."""
    start = '<p class="note">' if note else "<p>"
    return "".join(f"{start}{escape(in_words(text), quote=False)}</p>" for text in texts if text)


def warnings(texts: Iterable[str], trust: Trust | None = None) -> str:
    """The section of warnings, without the reasons of a ``trust`` that is shown."""
    shown = by_severity(trust_words.other_warnings(trust, texts))
    items = "".join(f'<li class="{each.severity}">{escape(in_words(each), quote=False)}</li>' for each in shown)
    return section("Warnings", items and f'<ul class="warnings">{items}</ul>')


def table(titles: Sequence[str], rows: Iterable[Sequence[str]], styles: Mapping[int, str] | None = None) -> str:
    """Rows that begin with their label. A title's second line is its unit, and ``styles`` are classes by column."""

    def cell(tag: str, column: int, text: str, scope: str = "") -> str:
        first, *units = map(escape, text.split("\n"))
        attributes = {"scope": scope, "class": (styles or {}).get(column)}
        start = "".join(f' {name}="{value}"' for name, value in attributes.items() if value)
        return f"<{tag}{start}>{first}{''.join(f'<small>{unit}</small>' for unit in units if unit)}</{tag}>"

    head = "".join(cell("th", column, title, "col") for column, title in enumerate(titles))
    head = f"<thead><tr>{head}</tr></thead>" if any(titles) else ""
    body = "\n".join(
        f"<tr>{cell('th', 0, label, 'row')}{''.join(cell('td', n + 1, text) for n, text in enumerate(cells))}</tr>"
        for label, *cells in rows
    )
    return body and f'<div class="scroll"><table>{head}<tbody>\n{body}</tbody></table></div>'


def image(figure: Figure) -> str:
    """A figure inside the page."""
    from ..plots.files import render

    # As an image, an SVG can run nothing and shares no names with the page.
    content = base64.b64encode(render([figure], "svg")).decode()
    alternative = escape(figure.get_suptitle())
    return (
        f'<figure><img style="max-width: 100%" alt="{alternative}" src="data:image/svg+xml;base64,{content}"></figure>'
    )
