"""A report's tables as a workbook, with every digit."""

from collections.abc import Sequence

import pandas as pd

from influence_core.conclusions import coefficient_table
from influence_core.diagnostics.sentences import text_of
from influence_core.diagnostics.units_table import estimates_table
from influence_core.inference.hypothesis import RATIO, TERM_II
from influence_ui.export import xlsx_bytes
from influence_ui.model.facts import spread_table
from influence_ui.reporting.contents import Contents
from influence_ui.reporting.questions import Question

_KINDS = {TERM_II: "Term", RATIO: "Test"}


def report_workbook(contents: Contents) -> bytes:
    model, asked = contents.model, contents.questions
    of_sets = (text for question in asked for text in question.overturn.warnings)
    warnings = [*contents.description.warnings, *of_sets]
    about = [
        ("Data", contents.source.name),
        ("SHA-256", contents.source.sha256),
        *contents.description.facts,
        *(
            (
                f"{_KINDS.get(q.hypothesis.kind, q.hypothesis.kind.title())} checked",
                q.hypothesis.name,
            )
            for q in asked
        ),
        *(("Verdict", text) for text in contents.review.summary),
        *(("Status", text_of(words)) for words in contents.review.remarks),
        *(("Warning", text) for text in dict.fromkeys(warnings)),
        *(("Note", text) for text in contents.notes),
        *(("For the paper", contents.paragraph(each)) for each in asked),
    ]
    sheets = {
        "About": pd.DataFrame(about, columns=["item", "value"]),
        "Coefficients": coefficient_table(model, contents.confidence),
        "Variances": spread_table(model),
        **{f"Influence by {r.units.level}": r.table for r in contents.review.rankings},
        "Estimates without each unit": estimates_table(
            model.estimates, contents.units, contents.deletion
        ),
        "One unit at a time": _stacked(asked, [q.one_unit for q in asked]),
        "Smallest sets": _stacked(asked, [q.overturn.table for q in asked]),
        "Joint influence": _stacked(asked, [q.joint for q in asked]),
        "Model check": contents.checks.table.drop(columns="remedy"),
        "What if": contents.comparison,
        "What if, tests": contents.compared_tests,
        "All tests": contents.overview.drop(columns="key"),
        "Findings": contents.review.findings,
        "Variances without each unit": contents.variance_ranges,
    }
    return xlsx_bytes({name: table for name, table in sheets.items() if table is not None})


def _stacked(asked: Sequence[Question], tables: list[pd.DataFrame]) -> pd.DataFrame | None:
    """With several tests, a first column says which one each row is about."""
    if len(tables) < 2:
        return next(iter(tables), None)
    names = [question.hypothesis.name for question in asked]
    return pd.concat(tables, keys=names, names=["test", None]).reset_index("test")
