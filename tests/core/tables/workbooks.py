"""Workbooks from cells by (row, column), in the formats that no installed library writes."""

import datetime
import struct
import zipfile

import xlsxwriter


def cells_of(frame):
    rows = [list(frame.columns), *frame.astype(object).where(frame.notna(), None).values.tolist()]
    return {(i, j): v for i, row in enumerate(rows) for j, v in enumerate(row) if v is not None}


def write_xlsx(path, sheets, **options):
    options["default_date_format"] = "yyyy-mm-dd hh:mm:ss"
    with xlsxwriter.Workbook(path, options) as book:
        for name, cells in sheets.items():
            sheet = book.add_worksheet(name)
            for (row, column), value in cells.items():
                sheet.write(row, column, value)


def _by_row(cells):
    rows = {}
    for (row, column), value in sorted(cells.items()):
        rows.setdefault(row, {})[column] = value
    return rows


def _ods_cell(value):
    if isinstance(value, str):
        attributes = '"string"'
    elif isinstance(value, bool):
        attributes = f'"boolean" office:boolean-value="{str(value).lower()}"'
    elif isinstance(value, datetime.date):
        attributes = f'"date" office:date-value="{value.isoformat()}"'
    else:
        attributes = f'"float" office:value="{value}"'
    text = f"<text:p>{value}</text:p>"
    return f"<table:table-cell office:value-type={attributes}>{text}</table:table-cell>"


def write_ods(path, sheets):
    xml = ""
    for name, cells in sheets.items():
        xml, below = xml + f'<table:table table:name="{name}">', 0
        for row, values in _by_row(cells).items():
            if row > below:
                xml += f'<table:table-row table:number-rows-repeated="{row - below}">'
                xml += "<table:table-cell/></table:table-row>"
            xml, below, right = xml + "<table:table-row>", row + 1, 0
            for column, value in values.items():
                if column > right:
                    xml += f'<table:table-cell table:number-columns-repeated="{column - right}"/>'
                xml, right = xml + _ods_cell(value), column + 1
            xml += "</table:table-row>"
        xml += "</table:table>"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f"<d>{xml}</d>")


def _record(kind, data=b""):
    def packed(number):
        return bytes([number] if number < 128 else [number & 127 | 128, number >> 7])

    return packed(kind) + packed(len(data)) + data


def _wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def _xlsb_cell(column, value):
    place = struct.pack("<II", column, 0)
    if isinstance(value, bool):
        return _record(4, place + bytes([value]))
    if isinstance(value, str | datetime.date):
        return _record(6, place + _wide(str(value)))
    return _record(5, place + struct.pack("<d", value))


def write_xlsb(path, sheets):
    """Dates go in as text, which saves writing the styles."""
    book, relations = b"", ""
    with zipfile.ZipFile(path, "w") as archive:
        for i, (name, cells) in enumerate(sheets.items(), start=1):
            book += _record(156, struct.pack("<II", 0, i) + _wide(f"rId{i}") + _wide(name))
            relations += f'<Relationship Id="rId{i}" Target="worksheets/sheet{i}.bin"/>'
            sheet = _record(129) + _record(148, bytes(16)) + _record(145)
            for row, values in _by_row(cells).items():
                sheet += _record(0, struct.pack("<I", row) + bytes(13))
                sheet += b"".join(_xlsb_cell(*cell) for cell in values.items())
            archive.writestr(f"xl/worksheets/sheet{i}.bin", sheet + _record(146) + _record(130))
        archive.writestr("xl/workbook.bin", book + _record(144) + _record(157) + _record(132))
        archive.writestr(
            "xl/_rels/workbook.bin.rels", f"<Relationships>{relations}</Relationships>"
        )
        main = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"
        root = f'<Relationship Id="rId1" Type="{main}" Target="xl/workbook.bin"/>'
        archive.writestr("_rels/.rels", f"<Relationships>{root}</Relationships>")


WRITERS = {"xlsx": write_xlsx, "ods": write_ods, "xlsb": write_xlsb}
