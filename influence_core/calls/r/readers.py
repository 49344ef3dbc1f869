"""R's functions that read a file: their parameters, and what they make of its values."""

from typing import NamedTuple


class Reader(NamedTuple):
    formats: tuple[str, ...]  # the first word of `Description.format`
    parameters: str  # in R's order, as far as they are given by position
    missing: tuple[str, ...] = ()  # the texts that it takes for missing by default
    codes: bool = False  # a column with value labels holds numbers
    decimal: str | None = None


_TEXT, _BOOK = ("text",), ("workbook",)
_BASE = "na.strings colClasses nrows skip col.names row.names stringsAsFactors check.names"
_CSV = f"file header sep quote dec fill comment.char {_BASE} fileEncoding strip.white ..."
_READR = "col_names col_types ... na skip n_max"
_EXCEL = Reader(_BOOK, "path sheet range col_names col_types na trim_ws skip n_max ...", ("",))
_SPSS = Reader(("SPSS",), "file encoding user_na col_select skip n_max ...", codes=True)
_STATA = Reader(("Stata",), "file encoding col_select skip n_max ...", codes=True)
READERS = {
    **dict.fromkeys(("read.csv", "read.delim"), Reader(_TEXT, _CSV, ("NA",))),
    **dict.fromkeys(("read.csv2", "read.delim2"), Reader(_TEXT, _CSV, ("NA",), decimal=",")),
    "read.table": Reader(_TEXT, f"file header sep quote dec numerals {_BASE} ...", ("NA",)),
    **dict.fromkeys(
        ("read_csv", "read_tsv", "read_table"), Reader(_TEXT, f"file {_READR}", ("", "NA"))
    ),
    "read_csv2": Reader(_TEXT, f"file {_READR}", ("", "NA"), decimal=","),
    **dict.fromkeys(("read_delim", "vroom"), Reader(_TEXT, f"file delim ... {_READR}", ("", "NA"))),
    "fread": Reader(_TEXT, "input ...", ("NA",)),
    **dict.fromkeys(("read_excel", "read_xlsx", "read_xls"), _EXCEL),
    "read.xlsx": Reader(_BOOK, "file sheet ...", ("", "NA")),
    "read_ods": Reader(_BOOK, "path sheet col_names col_types na skip ...", ("",)),
    **dict.fromkeys(("read_sav", "read_spss", "read_por"), _SPSS),
    **dict.fromkeys(("read_dta", "read_stata"), _STATA),
    "read_sas": Reader(("SAS",), "data_file catalog_file encoding ...", codes=True),
    "read_xpt": Reader(("SAS",), "file col_select skip n_max ...", codes=True),
    "read.spss": Reader(("SPSS",), "file use.value.labels to.data.frame ..."),
    "read.dta": Reader(("Stata",), "file convert.dates convert.factors ..."),
    "read.dta13": Reader(("Stata",), "file convert.factors ..."),
    **dict.fromkeys(("readRDS", "read_rds"), Reader(("R",), "file ...", codes=True)),
    "import": Reader(("SPSS", "Stata", "SAS", "R"), "file ...", codes=True),
}
# With any value, they leave the values and the rows as they are.
WITHOUT_EFFECT = (
    "file path input data_file xlsxFile encoding fileEncoding reencode stringsAsFactors as.is "
    "check.names .name_repair name_repair show_col_types progress showProgress guess_max lazy "
    "num_threads nThread data.table verbose fill setclass trust"
)
# They do so with these values, as R spells them.
USUAL = {
    **dict.fromkeys(
        ("strip.white", "trim_ws", "blank.lines.skip", "skip_empty_rows"), ("TRUE", "T")
    ),
    **dict.fromkeys(("convert.dates", "use.missings", "to.data.frame"), ("TRUE", "T")),
    **dict.fromkeys(("escape_double", "detectDates"), ("TRUE", "T", "FALSE", "F")),
    "user_na": ("FALSE", "F"),
    "quote": (r'"\""', r'''"\"'"'''),
    "comment.char": ('""',),
}


def reader_of(function: str) -> Reader | None:
    """Of a function that is not listed, only the file's name is understood."""
    unlisted = Reader((), "file ...") if function.lower().startswith(("read", "import")) else None
    return READERS.get(function, unlisted)
