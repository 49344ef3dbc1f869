"""Writes the samples in Excel's old format, after generate_matrix.R. It needs xlwt."""

import pandas as pd
import xlwt

DATE = xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm:ss")

for gaps in ("full", "gaps"):
    data = pd.read_csv(
        f"matrix/{gaps}.csv",
        dtype={"id": str},
        parse_dates=["day", "moment"],
        keep_default_na=False,
        na_values=[""],
    )
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for column, name in enumerate(data):
        for row, cell in enumerate([name, *data[name].tolist()]):
            if not pd.isna(cell):
                sheet.write(row, column, cell, *[DATE] * isinstance(cell, pd.Timestamp))
    book.save(f"matrix/{gaps}.xls")
sheet.write(60_000, 20, "stray")
book.save("objects/stray.xls")
