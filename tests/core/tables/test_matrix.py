"""Every format, with every type of column that it can hold, gives what the clean CSV gives."""

from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

import influence_core as ic
from tests.core.tables.workbooks import WRITERS, cells_of

pytestmark = pytest.mark.filterwarnings("error::influence_core.DataWarning")
MATRIX = Path(__file__).parent / "samples/matrix"
GAPS = pytest.mark.parametrize("gaps", ["full", "gaps"])
CODED = ("labelled", "tagged", "declared")
WITH_TRUTH = [".rds", "_v2.rds", "_ascii.rds", "_native.rds", ".RData", ".xls"]
WITH_TRUTH += [f"_{how}.rds" for how in CODED]
WITHOUT_TRUTH = ["_labelled.sav", "_declared.sav", ".zsav", ".dta", ".sas7bdat"]
WITHOUT_TRUTH += ["_v5.xpt", "_v8.xpt", "_tagged.xpt"]
WITHOUT_TRUTH += [f"_{how}{version}.dta" for how in CODED[:2] for version in (8, 12, 13, 15)]


def expect_clean(frame, gaps, without=()):
    """A CSV file cannot keep the order of levels, so that is checked on its own."""
    clean = ic.read_table(MATRIX / f"{gaps}.csv").drop(columns=list(without))
    for name in frame.select_dtypes("category"):
        frame[name] = frame[name].cat.reorder_categories(clean[name].cat.categories)
    pd.testing.assert_frame_equal(frame, clean, check_exact=True)


def typed(gaps):
    data = pd.read_csv(
        MATRIX / f"{gaps}.csv",
        dtype={"id": "str", "whole": "Int32", "scale": "Int8", "truth": "boolean"},
        parse_dates=["day", "moment"],
        keep_default_na=False,
        na_values=[""],
    )
    return data.assign(arm=pd.Categorical(data.arm, ["low", "mid", "high"]))


@GAPS
def test_the_clean_csv_is_read_as_meant(gaps):
    frame, data = ic.read_table(MATRIX / f"{gaps}.csv"), typed(gaps)
    assert (frame.isna().sum() == (2 if gaps == "gaps" else 0)).all()
    data["truth"] = data.truth.map({True: "TRUE", False: "FALSE"})
    for name in data:
        assert frame[name].dropna().tolist() == data[name].dropna().tolist()


@GAPS
@pytest.mark.parametrize("ending", WITH_TRUTH + WITHOUT_TRUTH)
def test_stored_samples(gaps, ending):
    frame = ic.read_table(MATRIX / f"{gaps}{ending}")
    if not ending.endswith(("xls", "xpt", "sas7bdat")):
        assert list(frame.arm.cat.categories) == [
            level for level in ("low", "mid", "high") if level in set(frame.arm)
        ]
    if any(how in ending for how in CODED) and "xpt" not in ending:
        columns = ic.describe_table(frame).columns
        assert list(frame.answer.cat.categories) == ["Yes", "No"]
        assert columns["real"].label == "Größe"
        assert columns["scale"].value_labels == {"1": "none", "7": "worst"}
    expect_clean(frame, gaps, ["truth"] * (ending in WITHOUT_TRUTH))


@GAPS
@pytest.mark.parametrize("suffix", WRITERS)
def test_workbooks(tmp_path, gaps, suffix):
    WRITERS[suffix](tmp_path / "w", {"data": cells_of(typed(gaps))})
    expect_clean(ic.read_table(tmp_path / "w"), gaps)


@GAPS
@pytest.mark.parametrize(("separator", "decimal"), [("\t", "."), (";", ",")])
def test_other_text(tmp_path, gaps, separator, decimal):
    data = typed(gaps)
    data["truth"] = data.truth.map({True: "TRUE", False: "FALSE"})
    data.to_csv(tmp_path / "d", sep=separator, decimal=decimal, index=False)
    expect_clean(ic.read_table(tmp_path / "d"), gaps)


@GAPS
def test_parquet(tmp_path, gaps):
    data = typed(gaps)
    data["day"], data["moment"] = data.day.dt.date, data.moment.dt.tz_localize("Europe/Berlin")
    data.astype({"real": "float32"}).to_parquet(tmp_path / "d")
    expect_clean(ic.read_table(tmp_path / "d"), gaps)


@GAPS
@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_the_narrow_types_of_stata(tmp_path, gaps, version):
    data = typed(gaps)[["real", "whole", "day", "moment", "arm", "scale"]]
    data = data.astype({"real": "float32"})
    dates = {"day": "td", "moment": "tc"}
    data.to_stata(tmp_path / "d", version=version, write_index=False, convert_dates=dates)
    expect_clean(ic.read_table(tmp_path / "d"), gaps, set(typed(gaps)) - set(data))


@GAPS
def test_spss_portable(tmp_path, gaps):
    """Its names are in capitals, and its alphabet has no accents."""
    data = typed(gaps).drop(columns=["text", "truth"]).rename(columns=str.upper)
    data = data.astype({"WHOLE": float, "SCALE": float, "ARM": "str"})
    pyreadstat.write_por(data, str(tmp_path / "d"), column_labels={"REAL": "Size"})
    frame = ic.read_table(tmp_path / "d")
    assert ic.describe_table(frame).format == "SPSS portable"
    assert ic.describe_table(frame).columns["REAL"].label == "Size"
    expect_clean(frame.rename(columns=str.lower), gaps, ["text", "truth"])
