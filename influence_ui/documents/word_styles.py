"""An empty Word document with the page, styles and properties of a manuscript."""

import datetime
from typing import Any

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Mm, Pt

TEXT_WIDTH = 175 / 25.4 * 72  # points; a figure of two columns fits at its own size
TABLE_STYLE, TABLE_SIZE, CELL_MARGIN = "Journal Table", 9, 4
INDENT = 9  # of a table's rows under the head of their group, and of texts after numbers

# The size, and the space before and after, in points.
_STYLES = {
    "Normal": (11, 0, 6),
    "Title": (16, 0, 10),
    "Heading 1": (13, 16, 6),
    "Heading 2": (11, 12, 4),
    "Heading 3": (11, 10, 4),
    "Caption": (10, 8, 6),
    "Quote": (11, 0, 6),
    "Footer": (9, 0, 0),
    "Note": (9, 4, 8),
    "Figure": (11, 6, 0),
    "Table Text": (TABLE_SIZE, 2, 2),
    "Fact": (10, 0, 2),
    "Code": (8.5, 0, 6),
    "Bibliography": (10, 0, 3),
}
_RULE = '<w:{} w:val="single" w:sz="{}" w:space="0" w:color="000000"/>'
_TABLE = f"""
<w:style {nsdecls("w")} w:type="table" w:customStyle="1" w:styleId="JournalTable">
  <w:name w:val="{TABLE_STYLE}"/><w:basedOn w:val="TableNormal"/>
  <w:tblPr>
    <w:tblBorders>{_RULE.format("top", 8)}{_RULE.format("bottom", 8)}</w:tblBorders>
    <w:tblCellMar>
      <w:left w:w="{20 * CELL_MARGIN}" w:type="dxa"/>
      <w:right w:w="{20 * CELL_MARGIN}" w:type="dxa"/>
    </w:tblCellMar>
  </w:tblPr>
  <w:tblStylePr w:type="firstRow">
    <w:tcPr><w:tcBorders>{_RULE.format("bottom", 4)}</w:tcBorders></w:tcPr>
  </w:tblStylePr>
</w:style>"""


def element(tag: str, attributes: str = "") -> Any:
    return parse_xml(f"<w:{tag} {nsdecls('w')} {attributes}/>")


def manuscript(title: str) -> Document:
    document = docx.Document()
    properties = document.core_properties
    properties.title = title[:255]  # Word's limit
    properties.author = properties.last_modified_by = properties.comments = ""
    properties.created = properties.modified = datetime.datetime.now(datetime.UTC)
    # The library's template has a thumbnail of itself, and opens in compatibility mode.
    relations = document.part.package.rels
    for key in [key for key, each in relations.items() if each.reltype.endswith("/thumbnail")]:
        del relations[key]
    for mode in document.settings.element.xpath("//w:compatSetting[@w:name='compatibilityMode']"):
        mode.set(qn("w:val"), "15")
    _set_styles(document.styles)
    (page,) = document.sections
    page.page_width, page.page_height = Mm(210), Mm(297)
    page.left_margin = page.right_margin = Mm(17.5)
    page.top_margin = page.bottom_margin = Mm(22)
    number = element("fldSimple", 'w:instr="PAGE"')
    footer = page.footer.paragraphs[0]
    number.append(footer.add_run("1").element)
    footer._p.append(number)
    return document


def _set_styles(styles: Any) -> None:
    for name, (size, before, after) in _STYLES.items():
        if name not in styles:
            styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
        style, heads = styles[name], name.startswith(("Title", "Heading"))
        for themed in style.element.xpath("w:rPr | w:pPr/w:pBdr"):
            themed.getparent().remove(themed)
        style.font.name = "Courier New" if name == "Code" else "Times New Roman"
        style.font.size, style.font.bold = Pt(size), heads or None
        layout = style.paragraph_format
        layout.space_before, layout.space_after = Pt(before), Pt(after)
        layout.line_spacing = 1.1 if name in ("Normal", "Quote") else 1.0
        layout.keep_with_next, layout.widow_control = heads or None, True
    styles["Heading 3"].font.italic = True
    styles["Caption"].paragraph_format.keep_together = True
    quote = styles["Quote"].paragraph_format
    quote.left_indent = quote.right_indent = Mm(10)
    for name, indent in (("Bibliography", 8), ("Fact", 36)):
        hanging = styles[name].paragraph_format
        hanging.left_indent, hanging.first_line_indent = Mm(indent), Mm(-indent)
    for name in ("Footer", "Figure"):
        styles[name].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.CENTER
    styles.element.append(parse_xml(_TABLE))
