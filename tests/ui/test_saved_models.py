"""Saved models: what a shared copy holds, and how their terms meet new columns."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import influence_core as ic
from influence_core.analyses import extracts
from influence_core.models.options import ModelOptions
from influence_core.tables import ReadOptions
from influence_core.tables.extract import KEY
from tests.core.analyses.in_process import in_worker
from tests.ui.test_data_page import space  # noqa: F401


@pytest.fixture
def shared(space):  # noqa: F811
    """The copy's job, and all that its file says about its columns."""
    path = ic.example_path("growth")
    saved = ic.read_fit(path).model.design.saved

    def share(formula=saved.formula, where=()):
        upload = space.add_upload(path.read_bytes(), "m.rds")
        reading = ReadOptions(model=saved.name, where=where)
        analysis = space.create(upload, reading, formula, ModelOptions(**saved.options))
        made = in_worker(space, analysis).result(extracts.extract)
        record = pq.read_schema(pa.BufferReader(made.content)).metadata[KEY].decode()
        return in_worker(space, extracts.share(space, analysis, made)), record

    return share


def test_a_copy_of_the_saved_model_still_reproduces_it(shared):
    copy, _ = shared()
    assert copy.model.reproduction.agrees


def test_a_column_that_has_left_the_model_leaves_no_trace(shared):
    copy, record = shared("distance ~ age11 + (1 | Subject)")
    assert "Sex" not in record and copy.model.reproduction is None


def test_a_filtered_copy_has_no_estimates_from_other_rows(shared):
    copy, record = shared(where=("age < 14",))
    assert "SexMale" not in record
    assert "That used 108 rows, and this uses 81" in copy.model.warnings[0]


def test_a_ready_made_term_says_that_it_ignores_a_replaced_column():
    derive = {"log(age)": "log(age)", "age": "age + 1"}
    data = ic.read_table(ic.example_path("growth"), model="model", derive=derive)
    (warning,) = ic.fit("distance ~ log(age)", data).warnings
    assert "log(age)" in warning and "new column age" in warning
