import gzip
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import influence_core as ic
from influence_core.tables import ReadOptions, load_table

ROWS = [("a", 1, 1.5), ("a", 2, -2.25), ("b", 1, 1234.5), ("b", 2, 4.0), ("c", 1, 0.125)]
CLEAN = "g,t,y\n" + "".join(f"{g},{t},{y}\n" for g, t, y in ROWS)
BODY = CLEAN.partition("\n")[2]


@pytest.fixture
def read(tmp_path):
    def reading(content, **options):
        path = tmp_path / "data.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_table(path, ReadOptions.of(options))

    return reading


def questions(frame):
    return [note for note in ic.describe_table(frame).notes if note.answers]


def column(*cells, separator=","):
    return f"i{separator}x\n" + "".join(f'{i}{separator}"{c}"\n' for i, c in enumerate(cells))


FORMS = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "colons": CLEAN.replace(",", ":"),
    "blanks": CLEAN.replace(",", "   ").replace("\n", "\n  "),
    "blanks and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands spaces": CLEAN.replace("1234", "1\u202f234"),
    "full-width digits": CLEAN.replace("1.5", "１．５"),
    "unicode minus": CLEAN.replace("-", "−"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": "Trial results\nExported:,2024-01-05\n\n" + CLEAN,
    "padded titles": "Trial results,,\n,,\n" + CLEAN,
    "title with commas": "Results, by site, 2024\n\n" + CLEAN,
    "comments": "# made by a script, on Monday, at noon\n" + CLEAN.replace("b,1", "# next\nb,1"),
    "units": "g,t,y\n,days,kg\n" + BODY,
    "notes": CLEAN + "\nSource: our study, wave 2\nn = 5\n",
    "total": CLEAN + "Total,7,1237.875\n",
    "empty rows": CLEAN.replace("\nb,1", "\n\n,,\nb,1"),
    "empty columns": "," + CLEAN.replace(",", ",,").replace("\n", ",\n,"),
    "trailing separators": "g,t,y\n" + BODY.replace("\n", ",\n"),
    "stray spaces": CLEAN.replace(",", " , ").replace("a", '"a"'),
    "joined files": CLEAN.replace("\nb,1", "\ng,t,y\nb,1"),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(read, form):
    frame = read(FORMS[form])
    assert list(frame.columns) == ["g", "t", "y"]
    assert list(frame.itertuples(index=False, name=None)) == ROWS
    assert list(frame.index) == [0, 1, 2, 3, 4]
    assert questions(frame) == []


def test_a_zipped_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "d.zip", "w") as archive:
        archive.writestr("d.csv", CLEAN)
    assert len(ic.read_table(tmp_path / "d.zip")) == 5


@pytest.mark.parametrize(
    ("encoding", "words"),
    [("cp1252", ["Zoë", "Müller"]), ("cp1251", ["Московская школа", "Новосибирский лицей"])],
)
def test_code_pages_are_guessed_and_said(read, encoding, words):
    frame = read(column(*words).encode(encoding))
    assert list(frame.x) == words
    assert encoding in questions(frame)[0].text
    assert questions(read(column(*words).encode(encoding), encoding=encoding)) == []


@pytest.mark.parametrize("header", ['"","g","y"\n', '"g","y"\n'])
def test_row_names_from_r(read, header):
    frame = read(header + '"1","a",2.5\n"2","a",3.5\n"3","b",1\n')
    assert list(frame.columns) == ["row_names", "g", "y"]
    assert list(frame.y) == [2.5, 3.5, 1]


def test_absent_empty_and_repeated_headers(read):
    assert list(read(BODY).columns) == ["V1", "V2", "V3"]
    assert len(read(BODY)) == 5
    assert list(read(BODY, names=["g", "t", "y"]).t) == [1, 2, 1, 2, 1]
    assert list(read("g,,y\n" + BODY).columns) == ["g", "V2", "y"]
    twice = read("g,y,y\n" + BODY)
    assert list(twice.columns) == ["g", "y", "y_2"]
    assert questions(twice)[0].column == "y"


def test_numbers_as_headers(read):
    frame = read("id,0,1,2\n1,5,6,7\n2,8,9,3\n")
    assert list(frame.columns) == ["id", "0", "1", "2"]
    assert len(read("id,0,1,2\n1,5,6,7\n2,8,9,3\n", header_row=0)) == 3


def test_incomplete_first_and_last_rows_stay_data(read):
    frame = read("g,t,y\na,,\n" + BODY + "c,NA,\n")
    assert len(frame) == 7
    assert list(frame.y.isna()) == [True, *[False] * 5, True]


@pytest.mark.parametrize("word", ["", "NA", "N/A", ".", "#N/A", "NULL", "nan", "#DIV/0!"])
def test_missing_numbers(read, word):
    np.testing.assert_array_equal(read(column(1.5, word, 3)).x, [1.5, np.nan, 3])


def test_a_group_called_na_can_be_kept(read):
    text = column("EU", "NA", "None", "NA")
    assert list(read(text).x.isna()) == [False, True, False, True]
    assert "'NA' (2 rows)" in questions(read(text))[0].text
    assert list(read(text, not_missing={"x": "NA"}).x) == ["EU", "NA", "None", "NA"]


@pytest.mark.parametrize("code", [999, -99])
def test_codes_are_pointed_out_but_applied_only_on_request(read, code):
    text = column(3, 5, code, 4, 2.5)
    (question,) = questions(read(text))
    assert read(text).x[2] == code
    agreed, refused = (read(text, **answer.changes) for answer in question.answers)
    assert np.isnan(agreed.x[2]) and refused.x[2] == code
    assert questions(agreed) == questions(refused) == []


@pytest.mark.parametrize(
    "ids",
    [
        ["007", "7", "012", "100"],
        ["1.1", "1.10", "1.2", "2.20"],
        ["1.10", "1.20", "1.35", "2.20"],
        [f"12345678901234567{i}" for i in range(4)],
    ],
)
def test_ids_survive_as_typed(read, ids):
    rng = np.random.default_rng(0)
    frame = read("g,y\n" + "".join(f"{g},{rng.normal()}\n" for g in ids * 4))
    assert sorted(ic.fit("y ~ 1 + (1 | g)", frame).deletion().unit) == sorted(ids)


def test_similar_labels(read):
    text = column("North", "north", "North", "St Ives", "St  Ives")
    (question,) = questions(read(text))
    assert "'North' and 'north'" in question.text
    assert list(read(text, **question.answers[0].changes).x) == ["North"] * 3 + ["St Ives"] * 2


def test_a_stray_word_is_named_not_made_a_factor(read):
    text = column(*np.arange(20) / 3, "twelve", 4)
    for formula in ("i ~ x", "x ~ i", "i ~ log(x + 1)"):
        with pytest.raises(ic.DataError, match="row 21 holds 'twelve'"):
            ic.fit(formula, read(text))
    assert ic.fit("i ~ x", read(text, missing_codes={"x": "twelve"})).dropped == [21]


def test_percentages_currencies_and_exponents(read):
    assert list(read(column("12.5%", "7 %", "0")).x) == [0.125, 0.07, 0]
    assert list(read(column("$1,200.50", "($3.25)", "1.5D+02", "+4")).x) == [1200.5, -3.25, 150, 4]
    assert questions(read(column(*["12%"] * 9, "15")))


@pytest.mark.parametrize(("cell", "separator"), [("1,234", ","), ("1,234", ";"), ("1.234", ";")])
def test_an_ambiguous_mark_is_a_question(read, cell, separator):
    text = column(cell, 987, separator=separator)
    (question,) = questions(read(text))
    assert {read(text, **answer.changes).x[0] for answer in question.answers} == {1.234, 1234}


@pytest.mark.parametrize(
    "pattern",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y", "%B %d, %Y", "%d%b%Y", "%FT%TZ"],
)
def test_dates(read, pattern):
    dates = pd.to_datetime(["2024-01-02", "2024-02-13", "2023-12-31"])
    assert list(read(column(*dates.strftime(pattern))).x) == list(dates)


def test_ambiguous_dates_are_asked_about_and_serve_as_time(read):
    text = column("01/02/2024", "01/03/2024", "01/05/2024", "01/06/2024")
    with pytest.raises(ic.DataError, match="day or the month first"):
        ic.fit("i ~ x", read(text))
    slope = ic.fit("i ~ x", read(text, date_order="mdy")).beta["x"]
    assert slope == pytest.approx(np.polyfit([2, 3, 5, 6], range(4), 1)[0])


def test_types_reference_and_filter(read):
    frame = read(CLEAN, types={"t": "category"}, reference={"g": "b"}, where=["y > 0", "g in a, b"])
    assert list(frame.g.cat.categories) == ["b", "a", "c"]
    assert list(frame.t) == ["1", "1", "2"]
    assert list(ic.fit("y ~ 1", frame).deletion().unit) == [1, 3, 4]


def test_wide_to_long(read):
    text = "id,arm,week0,week1,week10\n007,a,1,2,\n008,b,4,5,6\n"
    frame = read(text, reshape={"score": ["week0", "week1", "week10"]}, time="week")
    assert list(frame.id) == ["007"] * 3 + ["008"] * 3
    assert list(frame.week) == [0, 1, 10] * 2
    np.testing.assert_array_equal(frame.score, [1, 2, np.nan, 4, 5, 6])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("g,t,y\n", {}, "no rows"),
        (CLEAN.replace("b,2,4.0", "b,2,4,5"), {}, "Line 5 has 4 cells"),
        (CLEAN.replace("b,1", '"b,1'), {}, "line 4 is not closed"),
        (CLEAN.replace(",", " ").replace("b 2", "b"), {}, "Line 5 has only 2"),
        (b"\x00\x01\x02\x03" * 99, {}, "not a table"),
        (column("Zoë", "Zoë", "Noël", "é").encode() + b"4,\xff", {}, "Line 6 is not valid utf-8"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
        (CLEAN, {"names": ["a"]}, "1 names were given for 3"),
        (CLEAN, {"types": {"yy": "number"}}, "Did you mean 'y'"),
        (CLEAN, {"types": {"g": "number"}}, "row 1 holds 'a'"),
        (CLEAN, {"where": "y > 1e9"}, "No row meets"),
        (CLEAN, {"where": "__import__('os')"}, "not a condition"),
        (CLEAN, {"reference": {"g": "z"}}, "no level"),
    ],
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(ic.DataError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("variable", "content"),
    [
        ("ROWS", CLEAN),
        ("COLUMNS", CLEAN),
        ("UPLOAD_MB", CLEAN * 50_000),
        ("UNPACKED_MB", gzip.compress(bytes(3_000_000))),
    ],
    ids=["rows", "columns", "upload", "unpacked"],
)
def test_limits(read, monkeypatch, variable, content):
    monkeypatch.setenv(f"INFLUENCE_MAX_{variable}", "2")
    with pytest.raises(ic.LimitError, match=f"INFLUENCE_MAX_{variable}"):
        read(content)


def test_the_api_warns_with_the_remedy(tmp_path):
    (tmp_path / "d.csv").write_text(column(1, 2, 3, 999))
    with pytest.warns(ic.DataWarning, match=r"missing_codes=\{'x': \['999'\]\}"):
        ic.read_table(tmp_path / "d.csv")


PIECES = [
    *",;\t \n\n\"'.-%#",
    "1",
    "07",
    "2.5",
    "1e999",
    "a",
    "NA",
    "é",
    "1/2/2020",
    "\ue000",
    "\0",
]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=50).map("".join))
def test_any_content_is_read_or_refused(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "fuzz.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ic.DataWarning)
        try:
            frame = ic.read_table(path)
        except ic.InfluenceError as error:
            assert str(error)
        else:
            assert len(frame) and frame.columns.is_unique
