import datetime
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter

import influence_core as ic
from tests.catalogue import shared

pytestmark = pytest.mark.filterwarnings("ignore::influence_core.DataWarning")
SAMPLES = Path(__file__).parent / "samples"


def test_workbook(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "w.xlsx") as book:
        book.add_worksheet("About").write("A1", "Read me")
        sheet, day = book.add_worksheet("Data"), book.add_format({"num_format": "dd/mm/yy"})
        sheet.write("B1", "Trial")
        sheet.write_row("B3", ["id", "dose", "day", 2020])
        sheet.merge_range("B4:B5", "007")
        sheet.write_column("B6", ["008", "008"])
        sheet.write_column("C4", [1.234, "2,5", "NA", 4])
        sheet.write_column("D4", [datetime.date(2024, 1, d) for d in (2, 3, 4, 5)], day)
        sheet.write_column("E4", [1, 2, 3, 4])
    frame = ic.read_table(tmp_path / "w.xlsx")
    assert list(frame.columns) == ["id", "dose", "day", "2020"]
    assert list(frame.id) == ["007", "007", "008", "008"]
    np.testing.assert_array_equal(frame.dose, [1.234, 2.5, np.nan, 4])
    assert frame.day[1] == pd.Timestamp("2024-01-03")
    assert ic.describe_table(frame).sheets == ("About", "Data")
    with pytest.raises(ic.DataError, match="Did you mean 'Data'"):
        ic.read_table(tmp_path / "w.xlsx", sheet="data")


def test_open_document(tmp_path):
    def row(*cells):
        typed = (
            f'<table:table-cell office:value-type="string"><text:p>{c}</text:p></table:table-cell>'
            if isinstance(c, str)
            else f'<table:table-cell office:value-type="float" office:value="{c}"/>'
            for c in cells
        )
        return f"<table:table-row>{''.join(typed)}</table:table-row>"

    with zipfile.ZipFile(tmp_path / "w.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        rows = row("g", "y") + row("a", 1.5) + row("b", 2)
        archive.writestr("content.xml", f'<d><table:table table:name="S">{rows}</table:table></d>')
    assert ic.read_table(tmp_path / "w.ods").to_dict("list") == {"g": ["a", "b"], "y": [1.5, 2]}


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_labels_and_their_order(tmp_path, suffix):
    data = pd.DataFrame({"arm": [2, 1, 2, 3], "pain": [1, 4, 7, 7], "id": ["007", "8", "9", ""]})
    labels = {"arm": {1: "placebo", 2: "low", 3: "high"}, "pain": {1: "none", 7: "worst"}}
    path = tmp_path / f"d.{suffix}"
    write = getattr(pyreadstat, f"write_{suffix}")
    write(data, str(path), column_labels={"arm": "Trial arm"}, variable_value_labels=labels)
    frame = ic.read_table(path)
    assert list(frame.arm.cat.categories) == ["placebo", "low", "high"]
    assert list(frame.pain) == [1, 4, 7, 7]
    assert frame.id[0] == "007" and pd.isna(frame.id[3])
    assert ic.describe_table(frame).columns["arm"].label == "Trial arm"
    assert list(ic.read_table(path, types={"arm": "number"}).arm) == [2, 1, 2, 3]
    assert ic.fit("arm ~ 1", frame).beta.iloc[0] == pytest.approx(2)


def test_declared_missing_values(tmp_path):
    data = pd.DataFrame({"y": [1, 97, 99, 2]})
    pyreadstat.write_sav(
        data, str(tmp_path / "d.sav"), missing_ranges={"y": [{"lo": 97, "hi": 99}]}
    )
    np.testing.assert_array_equal(ic.read_table(tmp_path / "d.sav").y, [1, np.nan, np.nan, 2])


def test_parquet(tmp_path):
    data = pd.DataFrame({"arm": pd.Categorical(["low", "high", "low"], ["low", "high"])})
    data["id"] = pd.array([10**17 + 1, 10**17 + 2, None], "Int64")
    data["day"], data["ok"] = [datetime.date(2024, 1, 2)] * 3, [True, False, True]
    data.to_parquet(tmp_path / "d.parquet")
    frame = ic.read_table(tmp_path / "d.parquet")
    assert list(frame.arm.cat.categories) == ["low", "high"]
    assert list(frame.id[:2]) == [str(10**17 + 1), str(10**17 + 2)]
    assert frame.day[0] == pd.Timestamp("2024-01-02")
    assert list(frame.ok) == ["TRUE", "FALSE", "TRUE"]


@pytest.mark.parametrize("name", ["trial.rds", "trial.RData", "tibble.rds", "trial.sas7bdat"])
def test_files_written_by_r(name):
    frame = ic.read_table(SAMPLES / name, **({"sheet": "trial"} if "RData" in name else {}))
    np.testing.assert_array_equal(frame.y, [1.5, np.nan, 3])
    np.testing.assert_array_equal(frame.visits, [1, 2, np.nan])
    assert list(frame.day[:2]) == list(pd.to_datetime(["2024-01-02", "2024-02-03"]))
    assert list(frame.id) == ["007", "NA", "é"]
    if "sas" not in name:
        assert list(frame.arm.cat.categories) == ["low", "high"]


GALO = {
    "names": ["school", "sex", "galo", "advice", "feduc", "meduc", "focc", "denom"],
    "missing_codes": dict.fromkeys(["advice", "feduc", "meduc", "focc"], 999),
}
AULA = {"sheet": "Conjunta", "types": dict.fromkeys(["LOCAL", "CULTIVAR", "BLOCO"], "category")}
JSP_AS_HEADED = (
    "`Normal score yr 3` ~ `math yr 1` + `Gender: boy=1` + `Social class: manual=1`"
    " + (`math yr 1` | `School ID`)"
)
WILD = {
    "popular2.sav": ({}, "popular ~ extrav + sex + texp + (extrav | class)", 2000, -2406.403),
    "thaieduc.sav": ({}, "REPEAT ~ SEX + PPED + MSESC + (1 | SCHOOLID)", 7516, -2723.467),
    "Galo.dat": (GALO, "advice ~ galo + feduc + meduc + focc + (1 | school)", 1382, -1598.917),
    "Early.csv": ({}, "cog ~ I(age - 0.5) * trt + (I(age - 0.5) | id)", 309, -1184.970),
    "aula10.xlsx": (
        AULA,
        "RESP ~ LOCAL + CULTIVAR + (1 | LOCAL:CULTIVAR) + (1 | LOCAL:BLOCO)",
        48,
        -283.384,
    ),
    "jsp-728.xls": ({}, JSP_AS_HEADED, 728, -746.860),
}


@pytest.mark.parametrize("name", WILD)
def test_files_from_the_wild(name):
    reading, formula, n, loglik = WILD[name]
    options = {"family": "binomial", "points": 1} if name == "thaieduc.sav" else {}
    fit = ic.fit(formula, ic.read_table(shared(f"data/wild/{name}"), **reading), **options)
    assert fit.n == n
    assert fit.loglik == pytest.approx(loglik, abs=0.01 if options else 6e-4)
