"""What cannot be used is skipped with a note, and only a damaged file is called damaged."""

import gzip
import zipfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import influence_core as ic
from tests.core.tables.workbooks import WRITERS, cells_of

pytestmark = pytest.mark.filterwarnings("ignore::influence_core.DataWarning")
SAMPLES = Path(__file__).parent / "samples"
OBJECTS = SAMPLES / "objects"
TABLE = pd.DataFrame({"g": ["a", "b"] * 10, "y": range(20)})


def notes(frame):
    return " ".join(note.text for note in ic.describe_table(frame).notes)


def test_the_columns_of_r():
    frame = ic.read_table(OBJECTS / "columns.rds")
    assert frame.drop(columns=["long", "parts", "local"]).to_dict("list") == {
        "row_names": ["p", "q", "r"],
        "y": [1.5, 2.5, 4],
        "scaled": [-1, 0, 1],
        "count": [1, 2, 3],
        "spelled": ["4", "5", "6"],
        "sorted": [1, 2, 3],
        "means": [2, 4, 6],
        "kept": [7, 8, 9],
        "coded": ["a", "b", "c"],
    }
    assert list(frame.long.dropna()) == ["9007199254740993", "9007199254740995"]
    assert list(map(str, frame.parts)) == ["2024-01-01 00:30:00", "NaT", "1960-07-01 12:00:00"]
    for words in (
        "'pair' (a matrix of 2 columns), 'bag' (a list), 'inner' (a table of its own), 'wave'",
        "'bytes'",
        "'local' was saved without a time zone",
        "contrasts for 'coded'",
    ):
        assert words in notes(frame)


def test_the_objects_of_r():
    frame = ic.read_table(OBJECTS / "all.RData")
    assert list(frame.y) == [1.5, 2.5, 4]
    assert ic.describe_table(frame).sheets == ("d",)
    for words in ("class Point", "an environment", "a function", "a fitted model", "and 1 more"):
        assert words in notes(frame)
    with pytest.raises(ic.DataError, match="'model' is a fitted model, not a data frame"):
        ic.read_table(OBJECTS / "all.RData", sheet="model")
    with pytest.raises(ic.DataError, match=r"no data frame, only 'compiled' \(a function\)"):
        ic.read_table(OBJECTS / "no_table.RData")
    assert list(ic.read_table(OBJECTS / "list.rds").y) == [1.5, 2.5, 4]


def test_the_columns_of_parquet(tmp_path):
    columns = {"bag": [[1], [2]], "y": [1, 2], "record": [{"a": 1}] * 2, "old": [b"a", b"b"]}
    pq.write_table(pa.table(columns | {"blob": [b"\xff", b""]}), tmp_path / "d")
    frame = ic.read_table(tmp_path / "d")
    assert frame.to_dict("list") == {"y": [1, 2], "old": ["a", "b"]}
    assert "'bag' (a list), 'record' (a record in each row), 'blob'" in notes(frame)
    assert list(ic.read_table(tmp_path / "d", names=list("abcde"))) == ["b", "d"]


def test_the_index_that_pandas_stores(tmp_path):
    month = pd.period_range("2024-01", periods=20, freq="M")
    for data, names in (
        (TABLE.set_index("g")[["y"]], ["g", "y"]),
        (TABLE.iloc[[3, 1, 8]], ["g", "y"]),
        (TABLE.rename_axis("case"), ["case", "g", "y"]),
        (TABLE.set_axis([f"r{i}" for i in range(20)]), ["row_names", "g", "y"]),
        (TABLE.assign(month=month), ["g", "y", "month"]),
    ):
        data.to_parquet(tmp_path / "d")
        assert list(frame := ic.read_table(tmp_path / "d")) == names
    assert frame.month[1] == "2024-02"


def test_text_in_a_code_page(tmp_path):
    assert ic.read_table(OBJECTS / "latin1.rds").town[0] == "Zürich"
    pd.DataFrame({"town": ["Zürich", "café"]}).to_stata(tmp_path / "old", version=114)
    pyreadstat.write_dta(pd.DataFrame({"town": ["Z?rich"]}), str(tmp_path / "new"))
    (tmp_path / "new").write_bytes((tmp_path / "new").read_bytes().replace(b"Z?r", b"Z\xfcr"))
    for path in (OBJECTS / "unmarked.rds", tmp_path / "old", tmp_path / "new"):
        with pytest.warns(ic.DataWarning, match="does not state its encoding"):
            assert ic.read_table(path).town[0] == "Zürich"
        assert ic.read_table(path, encoding="cp1251").town[0] == "Zьrich"
        with pytest.raises(ic.DataError, match="not valid utf-8"):
            ic.read_table(path, encoding="utf-8")


def test_a_duration_does_not_wrap_at_midnight(tmp_path):
    data = pd.DataFrame({"t": [3600.0, 90_000.0]})
    pyreadstat.write_sav(data, str(tmp_path / "d"), variable_format={"t": "TIME8"})
    assert list(ic.read_table(tmp_path / "d").t) == ["01:00:00", "25:00:00"]


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize(
    ("place", "name"),
    [((1_048_575, 16_383), "XFD1048576"), ((1_000_000, 1), "B1000001")],
)
def test_a_far_cell_costs_nothing(tmp_path, suffix, place, name):
    """Loaded whole, the first of these sheets would take 500 GB."""
    sheets = {"other": {(0, 0): "x", place: "x"}, "R and D": cells_of(TABLE) | {place: 5}}
    WRITERS[suffix](tmp_path / "w", sheets)
    frame = ic.read_table(tmp_path / "w")
    assert frame.to_dict("list") == TABLE.to_dict("list")
    assert f"far from the table: cell {name}." in notes(frame)


def test_a_far_cell_in_old_excel():
    frame = ic.read_table(OBJECTS / "stray.xls")
    pd.testing.assert_frame_equal(frame, ic.read_table(SAMPLES / "matrix/gaps.xls"))
    assert "cell U60001." in notes(frame)


@pytest.mark.parametrize("suffix", WRITERS)
def test_many_far_cells_are_refused_only_on_the_chosen_sheet(tmp_path, suffix):
    far = {(5000 * i, 80 * i): i for i in range(200)}
    WRITERS[suffix](tmp_path / "w", {"data": cells_of(TABLE), "far": far})
    assert len(ic.read_table(tmp_path / "w", sheet="data")) == 20
    with pytest.raises(ic.DataError, match="'far' is nearly empty"):
        ic.read_table(tmp_path / "w", sheet="far")


@pytest.mark.parametrize("ending", [".rds", "_ascii.rds", ".dta", "_labelled.sav", ".xls"])
def test_a_file_that_is_cut_short_is_damaged(tmp_path, ending):
    content = (SAMPLES / f"matrix/full{ending}").read_bytes()
    content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    (tmp_path / "d").write_bytes(content[: len(content) * 2 // 3])
    with pytest.raises(ic.DataError, match="damaged or cut short"):
        ic.read_table(tmp_path / "d")


@pytest.mark.parametrize("ending", [".dta", "_v5.xpt"])
def test_a_file_that_lacks_only_its_end_is_damaged(tmp_path, ending):
    (tmp_path / "d").write_bytes((SAMPLES / f"matrix/full{ending}").read_bytes()[:-70])
    with pytest.raises(ic.DataError, match="damaged or cut short"):
        ic.read_table(tmp_path / "d")


def test_sound_files_that_cannot_be_read_say_why(tmp_path):
    office = b"\xd0\xcf\x11\xe0" + bytes(600)
    stata = (SAMPLES / "matrix/full.dta").read_bytes()
    with zipfile.ZipFile(tmp_path / "z", "w") as archive:
        archive.writestr("content.xml", "")
        archive.writestr("META-INF/manifest.xml", "<manifest:encryption-data/>")
    for content, words in (
        (office + "EncryptedPackage".encode("utf-16-le"), "password"),
        ((tmp_path / "z").read_bytes(), "password"),
        (office + "WordDocument".encode("utf-16-le"), "not a table"),
        (stata.replace(b"<release>118", b"<release>130"), "earlier version"),
    ):
        (tmp_path / "d").write_bytes(content)
        with pytest.raises(ic.DataError, match=words):
            ic.read_table(tmp_path / "d")
