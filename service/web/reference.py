"""The routes as a page for people. The usual OpenAPI viewers load their scripts from a network, and this does not."""

import json
from collections.abc import Iterable, Mapping
from html import escape

from ..options.declaration import Command, Option
from .keywords import offered
from .schema import EXAMPLES, FAILURES, takes_file

_KINDS = {float: "number", int: "integer", str: "text", bool: "true or false", dict: "object", object: "text or number"}


def reference_page(commands: Mapping[str, Command], limits: Iterable[str]) -> str:
    """Every route with an example and its keywords, then the limits and the statuses."""
    links = " ".join(f'<a href="#{name}">{name}</a>' for name in (*commands, "limits"))
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Loopwright API</title>
<link rel="icon" href="static/icon.svg">
<link rel="stylesheet" href="static/base.css">
<link rel="stylesheet" href="static/reference.css">
</head>
<body>
<h1>Loopwright API</h1>
<p>Each route takes a command's keywords, as JSON or as a multipart form, and returns what the command prints with
<code>--json</code>. See also <a href="openapi.json">the OpenAPI description</a> and <a href="./">the page</a>.</p>
<nav>{links}</nav>
{"".join(map(_section, commands.values()))}
<h2 id="limits">Limits and statuses</h2>
<ul>{"".join(f"<li>{escape(limit)}</li>" for limit in limits)}</ul>
{_table(("Status", "Meaning"), ((str(status), text) for status, text in FAILURES.items()))}
</body>
</html>
"""


def _section(command: Command) -> str:
    required = {argument.name for argument in command.required}
    rows = ((o.name, _kind(o), "required" if o.name in required else _default(o), o.help) for o in offered(command))
    example = f"<pre>{escape(json.dumps(EXAMPLES[command.name]))}</pre>" if command.name in EXAMPLES else ""
    return (
        f'<h2 id="{command.name}">POST /v1/{command.name}</h2><p>{escape(sentence(command.summary))}</p>{example}'
        f"<details><summary>Keywords</summary>{_table(('Keyword', 'Value', 'Default', 'Meaning'), rows)}</details>"
    )


def sentence(summary: str) -> str:
    """A command's summary with a capital and a full stop."""
    return f"{summary[0].upper()}{summary[1:]}."


def _kind(option: Option) -> str:
    kind = " | ".join(option.choices) or ("text, object or file" if takes_file(option) else _KINDS[option.kind])
    return "list of " * option.repeat + (f"[{option.count} × {kind}]" if option.count > 1 else kind)


def _default(option: Option) -> str:
    return "" if option.default in (None, ()) else json.dumps(option.default)


def _table(titles: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    head = "".join(f"<th>{title}</th>" for title in titles)
    body = "".join("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows)
    return f"<table><tr>{head}</tr>{body}</table>"
