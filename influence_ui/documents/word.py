"""A document as a Word file. It loads python-docx only to write one."""

import io
import re
import unicodedata
from typing import Any

import numpy as np

from influence_core.arrays import Floats
from influence_ui.documents.blocks import (
    Block,
    Code,
    Document,
    Facts,
    Heading,
    Paragraph,
    Picture,
    References,
    Table,
    flattened,
    printable,
    split_label,
)

_PARAGRAPHS = {"body": "Normal", "note": "Note", "quote": "Quote", "warning": "Normal"}
# A letter is a symbol only where a value follows, as in "t(17) = 6.8", and in "p-value".
_SYMBOL = re.compile(r"(?<![^\s(\[])([ptFzr](?=(?:\([\d., ]+\))?\s[=<>≤≥]\s−?\.?\d)|p(?=-value))")
_SYMBOL_HEAD = re.compile(r"(^p(?=$|[ ,-])|(?<= )p$|^[tFz]$)")
_ONE_PAGE = 20  # rows of a table that is not broken across pages


def as_word(document: Document) -> bytes:
    from docx.shared import Pt

    from influence_ui.documents.word_styles import manuscript

    word = manuscript(printable(document.title))
    blocks = list(flattened(document.blocks, in_print=True))
    for before, block in zip([None, *blocks], blocks, strict=False):
        if isinstance(before, Table) and not before.note and not isinstance(block, Heading):
            # Word leaves no space under a table, and joins two that touch.
            gap = word.add_paragraph().paragraph_format
            gap.line_spacing, gap.space_after = Pt(8), Pt(0)
        if isinstance(before, Paragraph) and isinstance(block, Table) and not block.caption:
            word.paragraphs[-1].paragraph_format.keep_with_next = True  # it stands for one
        _add(word, block)
    file = io.BytesIO()
    word.save(file)
    return file.getvalue()


def _add(word: Any, block: Block) -> None:
    match block:
        case Heading(text, level):
            word.add_heading(printable(text), level)
        case Paragraph(text, "warning"):
            _paragraph(word, "Normal", "Warning.", f" {text}")
        case Paragraph(text, style):
            _paragraph(word, _PARAGRAPHS[style], "", text)
        case Table():
            _table(word, block)
        case Picture(draw, caption) if draw:
            paragraph = word.add_paragraph(style="Figure")
            paragraph.paragraph_format.keep_with_next = bool(caption)
            shape = paragraph.add_run().add_picture(io.BytesIO(draw("png", 2)))
            page = word.sections[0]  # whole pixels may come to a little more than its text
            shape.width = min(shape.width, page.page_width - page.left_margin - page.right_margin)
            shape._inline.docPr.set("descr", printable(caption or "Figure"))
            for side in ("distL", "distR"):  # LibreOffice would leave room on both sides
                shape._inline.set(side, "0")
            if caption:
                _paragraph(word, "Caption", *split_label(caption))
        case Code(text):
            word.add_paragraph(printable(text.rstrip()), "Code")
        case Facts(pairs):
            for label, text in pairs:
                _paragraph(word, "Fact", label, f"\t{text}")
        case References(texts):
            for text in texts:
                word.add_paragraph(printable(text), "Bibliography")


def _paragraph(word: Any, style: str, label: str, text: str) -> Any:
    paragraph = word.add_paragraph(style=style)
    if label:
        paragraph.add_run(printable(label)).bold = True
    _write(paragraph, text, _SYMBOL)
    return paragraph


def _write(paragraph: Any, text: str, symbols: re.Pattern[str]) -> None:
    for place, part in enumerate(symbols.split(printable(text))):
        if part:
            run = paragraph.add_run(part)
            if place % 2:
                run.italic = True


def _table(word: Any, table: Table) -> None:
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Pt

    from influence_ui.documents import word_styles as styles

    if table.caption:
        caption = _paragraph(word, "Caption", *split_label(table.caption))
        caption.paragraph_format.keep_with_next = True
    rows, numeric, widths = [table.heads, *table.rows], table.numeric, _widths(table)
    grid = word.add_table(0, len(widths), styles.TABLE_STYLE)
    grid.autofit = False
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = Pt(width)
    style, last = word.styles["Table Text"].style_id, len(rows) - 2
    for place, texts in enumerate(rows, -1):
        row, head, spans = grid.add_row(), place < 0, place in table.spans
        for tag in ["cantSplit", *["tblHeader"] * head]:
            row._tr.get_or_add_trPr().append(styles.element(tag))
        cells = [row.cells[0].merge(row.cells[-1])] if spans else row.cells
        together = head or spans or last < _ONE_PAGE or place == last - 1
        for at, cell in enumerate(cells):
            (paragraph,) = cell.paragraphs
            paragraph._p.style = style  # by its id, since python-docx searches all styles by name
            layout = paragraph.paragraph_format
            layout.keep_with_next = (bool(table.note) if place == last else together) or None
            if numeric[at]:
                layout.alignment = WD_ALIGN_PARAGRAPH.RIGHT
            if head:
                cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
                _write(paragraph, texts[at], _SYMBOL_HEAD)
            else:
                paragraph.add_run(printable(texts[at])).bold = spans or None
            grouped = at == 0 and not spans and place > min(table.spans, default=last)
            if grouped or _follows_numbers(numeric, at):
                layout.left_indent = Pt(styles.INDENT)
    if table.note:
        _paragraph(word, "Note", "", table.note)


def _follows_numbers(numeric: list[bool], column: int) -> bool:
    """Such a column of texts is indented, or it would run into the numbers."""
    return column > 0 and numeric[column - 1] and not numeric[column]


def _widths(table: Table) -> Floats:
    """The columns' widths in points. Texts wrap first, then numbers, and words break last."""
    from influence_ui.documents import word_styles as styles

    def length(text: str) -> float:
        return styles.TABLE_SIZE * sum(map(_ems, text))

    body = [row for place, row in enumerate(table.rows) if place not in table.spans]
    stages, aligned = [], table.numeric
    for at, (head, numeric) in enumerate(zip(table.heads, aligned, strict=True)):
        cells = [row[at] for row in body]
        words = [word for text in (head, *cells) for word in text.split()]
        word = min(max(map(length, words), default=0), 90)
        whole = max([word, *map(length, cells)])
        needs = [0, word, whole if numeric else max(word, min(whole, 60))]
        needs += [whole if numeric else min(whole, 170), max(whole, length(head))]
        indented = (at == 0 and len(table.spans) > 0) or _follows_numbers(aligned, at)
        margins = 2 * styles.CELL_MARGIN + styles.INDENT * indented
        stages.append(np.array(needs) + margins + 1)
    widths = np.array(stages)  # (columns, stages), each stage more generous than the last
    totals = widths.sum(axis=0)
    between = np.array([np.interp(styles.TEXT_WIDTH, totals, column) for column in widths])
    return np.asarray(between * styles.TEXT_WIDTH / between.sum())


def _ems(letter: str) -> float:
    """About how wide a letter is, as a share of its size."""
    if unicodedata.east_asian_width(letter) in "WF" or letter in "%MW":
        return 1
    if letter in " .,:;()[]fijlrt":
        return 0.3
    return 0.75 if letter in "mw" or letter.isupper() else 0.53
