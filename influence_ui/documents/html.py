"""A document as one HTML file that needs nothing else."""

import json
import re
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any, assert_never

import numpy as np

from influence_ui.documents.blocks import (
    Block,
    Code,
    Document,
    Facts,
    Heading,
    Paragraph,
    Picture,
    References,
    Section,
    Table,
    flattened,
    printable,
    split_label,
)

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>
{style}</style>
</head>
<body>
<main>
{body}
</main>
{scripts}</body>
</html>
"""
_SCRIPTS = """<script>{plotly}</script>
<script>
const figures = {figures};
document.querySelectorAll(".interactive").forEach((element, place) => {{
  const {{ data, layout }} = figures[place];
  Plotly.newPlot(element, data, layout, {{ displayModeBar: false, showSendToCloud: false }});
}});
</script>
"""
_LONG_WORD = 14  # letters; only a longer word may break in a table's head
_PARAGRAPHS = {
    "body": "<p>{}</p>",
    "note": '<p class="help">{}</p>',
    "quote": "<blockquote>{}</blockquote>",
    "warning": '<p class="warning"><strong>Warning.</strong> {}</p>',
}


def as_html(document: Document) -> str:
    """It holds a script only if some picture is interactive."""
    pictures = (block for block in flattened(document.blocks) if isinstance(block, Picture))
    figures = [picture.interactive for picture in pictures if picture.interactive]
    scripts = "script-src 'unsafe-inline'; " if figures else ""
    return _PAGE.format(
        policy=f"default-src 'none'; {scripts}style-src 'unsafe-inline'; img-src data:",
        title=_text(document.title),
        style=Path(__file__).with_name("style.css").read_text("utf-8"),
        body=_blocks(document.blocks),
        scripts=_scripts(figures) if figures else "",
    )


def _text(text: str) -> str:
    return escape(printable(text))


def _attribute(name: str, value: str) -> str:
    return f' {name}="{_text(value)}"' if value else ""


def _blocks(blocks: Sequence[Block]) -> str:
    return "\n".join(map(_block, blocks))


def _block(block: Block) -> str:
    match block:
        case Heading(text, level):
            return f"<h{level + 1}>{_text(text)}</h{level + 1}>"
        case Paragraph(text, style):
            return _PARAGRAPHS[style].format(_text(text))
        case Table():
            return _table(block)
        case Picture():
            return _picture(block)
        case Code(text, name):
            return f"<pre{_attribute('id', name)}><code>{_text(text)}</code></pre>"
        case Facts(pairs):
            items = (f"<dt>{_text(label)}</dt><dd>{_text(text)}</dd>" for label, text in pairs)
            return f"<dl>{''.join(items)}</dl>"
        case References(texts):
            return f'<ul class="references">{"".join(f"<li>{_text(t)}</li>" for t in texts)}</ul>'
        case Section(blocks, name, kind):
            attributes = _attribute("id", name) + _attribute("class", kind)
            return f"<section{attributes}>{_blocks(blocks)}</section>"
    assert_never(block)


def _caption(tag: str, caption: str) -> str:
    label, rest = split_label(caption)
    bold = f"<strong>{label}</strong>" if label else ""
    return f"<{tag}>{bold}{_text(rest)}</{tag}>" if caption else ""


def _table(table: Table) -> str:
    aligned = table.numeric

    def cell(tag: str, text: str, numeric: bool) -> str:
        breaks = tag == "th" and any(len(word) > _LONG_WORD for word in text.split())
        classes = " ".join(["number"] * numeric + ["long"] * breaks)
        return f"<{tag}{_attribute('class', classes)}>{_text(text)}</{tag}>"

    def cells(tag: str, texts: list[str]) -> str:
        return "".join(cell(tag, *each) for each in zip(texts, aligned, strict=True))

    rows = (
        f'<tr class="group"><th colspan="{len(row)}">{_text(row[0])}</th></tr>'
        if place in table.spans
        else f"<tr>{cells('td', row)}</tr>"
        for place, row in enumerate(table.rows)
    )
    head = f"{_caption('caption', table.caption)}<thead><tr>{cells('th', table.heads)}</tr></thead>"
    note = [_block(Paragraph(table.note, "note"))] if table.note else []
    return "\n".join([f"<table>{head}<tbody>", *rows, "</tbody></table>", *note])


def _picture(picture: Picture) -> str:
    name = _attribute("id", picture.id)
    if picture.interactive:
        drawing = f'<div class="interactive"{name}></div>'
    elif picture.draw:
        svg = picture.draw("svg", 2).decode()
        # Each drawing numbers its groups from one, and a page's ids must differ.
        svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
        label = _attribute("aria-label", picture.caption or "Figure")
        drawing = f'<div role="img"{name}{label}>{svg}</div>'
    else:
        return ""
    return f"<figure>{drawing}{_caption('figcaption', picture.caption)}</figure>"


def _scripts(figures: list[dict[str, Any]]) -> str:
    from plotly.offline import get_plotlyjs

    def simple(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)

    # No label can end the script, since none keeps a "<".
    embedded = json.dumps(figures, default=simple).replace("<", "\\u003c")
    return _SCRIPTS.format(plotly=get_plotlyjs(), figures=embedded)
