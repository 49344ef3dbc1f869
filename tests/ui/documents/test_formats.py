import io
import subprocess
import sys

import docx
import lxml.html
import pandas as pd
import pytest
from docx.enum.text import WD_ALIGN_PARAGRAPH
from PIL import Image

from influence_ui.documents import blocks
from influence_ui.documents.html import as_html
from influence_ui.documents.word import as_word

TYPED = """<b>a</b> & "q" 'r' $x^2$ \\n {title} </script> 北京 القاهرة"""
RESULTS = pd.DataFrame(
    [["Model 1", "", "", ""], ["dose", "−1.20 [−2.10, −0.30]", "< 0.001", "Rests on school 7"]],
    columns=["Effect", "Estimate [95% CI]", "p", "Finding"],
)


def draw(format, columns):
    if format == "svg":
        return b'<?xml version="1.0"?><svg><g id="figure_1"><text>drawn</text></g></svg>'
    Image.new("L", (600, 300)).save(file := io.BytesIO(), "png", dpi=(300, 300))
    return file.getvalue()


def everywhere(text):
    parts = [
        blocks.Heading(text, 0),
        blocks.Paragraph(text),
        blocks.Table(pd.DataFrame({text: [text]}), text, text),
        blocks.Picture(draw, text),
        blocks.Section([blocks.Code(text), blocks.References([text])]),
        blocks.Facts([(text, text)]),
    ]
    return blocks.Document(text, parts)


def in_word(*parts):
    return docx.Document(io.BytesIO(as_word(blocks.Document("Title", parts))))


@pytest.mark.parametrize(("typed", "shown"), [(TYPED, TYPED), ("a\x00\x0b\uffffb", "a���b")])
def test_text_comes_through_as_typed(typed, shown):
    word = docx.Document(io.BytesIO(as_word(everywhere(typed))))
    assert word.core_properties.title == shown
    assert [p.text for p in word.paragraphs if p.text] == [*[shown] * 7, f"{shown}\t{shown}"]
    assert [cell.text for cell in word.tables[0].columns[0].cells] == [shown] * 2
    assert word.element.xpath("//wp:docPr/@descr") == [shown]

    page = lxml.html.fromstring(as_html(everywhere(typed)))
    texts = [text for text in page.xpath("//main//text()") if text.strip()]
    assert texts == [*[shown] * 6, "drawn", *[shown] * 5]
    assert page.findtext(".//title") == shown and page.xpath("//@aria-label") == [shown]


def test_a_page_without_interactive_pictures_has_no_script_and_no_id_twice():
    text = as_html(blocks.Document("Title", [blocks.Picture(draw, "Figure S1. A.")] * 2))
    assert "script" not in text and "default-src 'none'" in text and "figure_1" not in text
    assert "<strong>Figure S1.</strong> A." in text


def test_word_gets_real_styles_and_a_journals_table():
    word = in_word(
        blocks.Heading("Supplement", 0),
        blocks.Heading("Results", 1),
        blocks.Table(RESULTS, "Table S1. All of them.", "A note.", (0,)),
        blocks.Picture(draw, "Figure S1. One of them."),
    )
    styles = [paragraph.style.name for paragraph in word.paragraphs]
    assert styles == ["Title", "Heading 1", "Caption", "Note", "Figure", "Caption"]
    assert all(word.styles[name].font.color.rgb is None for name in styles)
    _, _, caption, _, figure, _ = word.paragraphs
    assert (caption.runs[0].text, caption.runs[0].bold) == ("Table S1.", True)
    assert caption.paragraph_format.keep_with_next and figure.paragraph_format.keep_with_next
    assert word.inline_shapes[0].width.inches == 2
    assert word.core_properties.author == word.core_properties.comments == ""
    (page,) = word.sections
    assert page.footer._element.xpath("//w:fldSimple/@w:instr") == ["PAGE"]

    (table,) = word.tables
    rules = table.style.element.xpath(".//w:tblBorders/* | .//w:tcBorders/*")
    assert {rule.tag.rpartition("}")[2] for rule in rules} == {"top", "bottom"}
    assert [len(row._tr.xpath(".//w:tblHeader")) for row in table.rows] == [1, 0, 0]
    assert len(table._tbl.xpath(".//w:cantSplit")) == 3 and table.cell(1, 0).grid_span == 4
    right = [c.paragraphs[0].alignment == WD_ALIGN_PARAGRAPH.RIGHT for c in table.rows[2].cells]
    assert right == [False, True, True, False]
    room = page.page_width - page.left_margin - page.right_margin
    assert sum(column.width for column in table.columns) == pytest.approx(room, rel=0.001)
    assert table.columns[2].width < table.columns[1].width


def test_only_symbols_are_set_in_italics():
    text = "Group p and vitamin F differ from step = 2 (t(17) = −6.8, p < 0.001)."
    (paragraph,) = in_word(blocks.Paragraph(text)).paragraphs
    assert paragraph.text == text
    assert [run.text for run in paragraph.runs if run.italic] == ["t", "p"]


def test_word_leaves_out_what_cannot_be_printed_and_keeps_tables_apart():
    plot = blocks.Picture(None, "A plot.", {"data": [], "layout": {}})
    about = blocks.Section([blocks.Heading("A plot", 1), plot], printed=False)
    word = in_word(blocks.Table(RESULTS), plot, about, blocks.Table(RESULTS))
    assert [paragraph.text for paragraph in word.paragraphs] == [""] and len(word.tables) == 2


def test_the_libraries_are_loaded_only_to_write():
    code = (
        "import sys, influence_ui.cli, influence_ui.reporting.files; "
        "print([name for name in ('docx', 'matplotlib') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
