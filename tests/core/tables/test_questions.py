"""Words that may be labels, and numbers that may be dates."""

import datetime

import pandas as pd
import pytest

import influence_core as ic
from influence_core.tables import ReadOptions, load_table
from tests.core.tables.workbooks import cells_of, write_xlsx


@pytest.fixture
def csv(tmp_path):
    def write(**columns):
        rows = len(next(iter(columns.values())))
        data = pd.DataFrame(columns | {"y": [row / 4 for row in range(rows)]})
        data.to_csv(tmp_path / "d.csv", index=False)
        return tmp_path / "d.csv"

    return write


def questions(frame):
    return [note for note in ic.describe_table(frame).notes if note.answers]


def answered(path, label=None):
    """The table as first read, or after this answer to its only question."""
    frame = load_table(path, ReadOptions())
    if label is None:
        return frame
    (note,) = questions(frame)
    (answer,) = (answer for answer in note.answers if answer.label == label)
    frame = load_table(path, ReadOptions().updated(answer.changes))
    assert not questions(frame)
    return frame


@pytest.mark.parametrize(
    ("words", "kept"),
    [
        (["null", "related"], True),
        (["Null", "Wild", "Het"], True),
        (["NULL", "RELATED"], True),
        (["Na", "K", "Ca"], True),
        (["Nan", "Phrae"], True),
        (["NULL", "related"], False),
        (["NULL", "M", "F"], False),
        (["null", *["a", "b"] * 20], False),
        (["NA", "EU"], False),
        (["nan", "a"], False),
    ],
)
def test_a_word_that_may_mean_missing_is_asked_about(csv, words, kept):
    path = csv(x=words * 3)
    assert answered(path).x.isna().sum() == (0 if kept else 3)
    assert list(answered(path, "It is a label").x) == words * 3
    assert answered(path, "It means missing").x.isna().sum() == 3


def test_null_is_missing_in_a_file_that_has_it_among_numbers(csv):
    frame = answered(csv(x=["a", "null", "b"], age=["null", "31", "42"]))
    assert frame[["x", "age"]].isna().sum().tolist() == [1, 1]


@pytest.mark.parametrize("word", ["None", "none", "nil", "missing"])
def test_none_among_labels_is_a_label(csv, word):
    assert list(answered(csv(x=[word, "mild", "severe"])).x) == [word, "mild", "severe"]


def test_none_among_a_few_numbers_is_asked_about(csv):
    path = csv(dose=["none", "10", "20"] * 3)
    assert list(answered(path, "It is a label").dose[:3]) == ["none", "10", "20"]
    assert answered(path, "It means missing").dose.sum() == 90


@pytest.mark.parametrize("name", ["date", "visit_date", "TestDate", "DOB", "Geburtsdatum"])
def test_serial_numbers_under_the_name_of_a_date(csv, name):
    path = csv(**{name: [45292, 45323.5, None]})
    with pytest.warns(ic.DataWarning, match="45292 would be 2024-01-01"):
        assert ic.read_table(path)[name][0] == 45292
    dates = answered(path, "They are dates")[name]
    assert list(map(str, dates)) == ["2024-01-01 00:00:00", "2024-02-01 12:00:00", "NaT"]
    assert answered(path, "They are numbers")[name][1] == 45323.5


def test_other_numbers_are_not_asked_about(csv):
    path = csv(income=[45292, 45323], candidate=[45292, 45323], date=[2020, 2021], day=[1, 200])
    assert not questions(answered(path))
    with pytest.raises(ic.DataError, match="not a date"):
        ic.read_table(path, types={"date": "date"})


def test_a_workbook_counts_from_its_own_first_day(tmp_path):
    data = pd.DataFrame({"date": [43830, 43831], "y": [1, 2]})
    write_xlsx(tmp_path / "w", {"d": cells_of(data)}, date_1904=True)
    assert answered(tmp_path / "w", "They are dates").date[0] == pd.Timestamp("2024-01-01")


def test_dates_of_which_only_some_are_formatted(tmp_path):
    data = pd.DataFrame({"seen": [datetime.date(2024, 1, 1), 45293, 45294], "y": [1, 2, 3]})
    write_xlsx(tmp_path / "w", {"d": cells_of(data)})
    assert list(answered(tmp_path / "w", "They are dates").seen.dt.day) == [1, 2, 3]


def test_words_in_regular_use_among_numbers_are_first_offered_as_labels(csv):
    path = csv(line=[*range(101, 113), "ka", "kb"] * 3)
    (note,) = questions(answered(path))
    assert note.answers[0].label == "They are labels"
    assert answered(path, "They are labels").line.nunique() == 14
