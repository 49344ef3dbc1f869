"""A report's tables as a workbook, with every digit."""

import pandas as pd

from influence_core.conclusions import coefficient_table
from influence_core.diagnostics.sentences import text_of
from influence_core.diagnostics.units_table import estimates_table
from influence_core.models.options import submodel_texts
from influence_ui.export import xlsx_bytes
from influence_ui.model.facts import fit_size, spread_table
from influence_ui.reporting.contents import Contents


def report_workbook(contents: Contents) -> bytes:
    model, found = contents.model, contents.overturn
    about = [
        ("Data", contents.source.name),
        ("SHA-256", contents.source.sha256),
        ("Formula", model.design.formula),
        *submodel_texts(model.options),
        ("Model", f"{model.description}. {fit_size(model)}"),
        ("Coefficient checked", found.coefficient),
        *(("What if", step.description) for step in contents.steps),
        *(("Verdict", text) for text in contents.review.summary),
        *(("Status", text_of(words)) for words in contents.review.remarks),
        *(("Warning", text) for text in (*contents.warnings, *found.warnings)),
        *(("Note", text) for text in contents.notes),
    ]
    joint = contents.joint.assign(
        units=[", ".join(map(str, units)) for units in contents.joint["units"]]
    )
    sheets = {
        "About": pd.DataFrame(about, columns=["item", "value"]),
        "Coefficients": coefficient_table(model, found.confidence),
        "Variances": spread_table(model),
        **{f"Influence by {r.units.level}": r.table for r in contents.review.rankings},
        "Estimates without each unit": estimates_table(
            model.estimates, contents.units, contents.deletion
        ),
        "One unit at a time": contents.one_unit,
        "Smallest sets": found.table,
        "Joint influence": joint,
        "Model check": contents.checks.table.drop(columns="remedy"),
    }
    return xlsx_bytes(
        sheets | ({} if (compared := contents.comparison) is None else {"What if": compared})
    )
