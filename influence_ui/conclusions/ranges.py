"""The overview of all tests and the ranges of the variances, in words. `words` offers these."""

from typing import Any

import numpy as np
import pandas as pd

from influence_core.design.values import listing
from influence_core.design.wording import counted, singular, unit_name, unit_names
from influence_core.formatting import p_clause, p_figure
from influence_core.inference.hypothesis import TERM
from influence_core.inference.result import CONFIDENCE
from influence_ui.formatting import MISSING, number

VARIANCES_HELP = (
    "Each parameter with all the data, and its lowest and highest value with one unit left out. "
    "An intraclass correlation (ICC) is a grouping factor's share of the variance that the fixed "
    "effects leave. With random slopes that variance is averaged over the rows, and for a binomial "
    "or ordinal response it is on the latent scale."
)


def overview(table: pd.DataFrame, level: str, confidence: float = CONFIDENCE) -> pd.DataFrame:
    def units(column: str) -> list[str]:
        return [unit_names(level, labels, 4) if len(labels) else "" for labels in table[column]]

    def p(column: str) -> list[str]:
        return [p_figure(value, confidence) for value in table[column]]

    def estimate(column: str) -> list[str]:
        return [number(value, 4) for value in table[column]]

    names = zip(table["name"], table["kind"], strict=True)
    shown = pd.DataFrame(
        {
            "Test": [f"{name} (term)" if kind == TERM else name for name, kind in names],
            "Estimate": estimate("estimate"),
            "Range": list(map(_range, estimate("estimate_min"), estimate("estimate_max"))),
            "p": p("p_value"),
            "Range of p": list(map(_range, p("p_min"), p("p_max"))),
            "Changed by": units("changers"),
            "Not testable without": units("untestable"),
        }
    )
    return shown.drop(columns=[c for c in shown.columns[-2:] if not any(shown[c])])


def overview_summary(table: pd.DataFrame, level: str, confidence: float = CONFIDENCE) -> str:
    if table.empty:
        return "The model has no fixed effect that can be tested."
    rows: list[Any] = list(table.itertuples())
    one, fragile = singular(level), [row for row in rows if len(row.changers)]
    lacking = [row for row in rows if len(row.untestable)]
    unsettled = [row for row in rows if len(row.unsettled)]
    if table["p_min"].isna().all() and not fragile:
        return f"No test can be made with a {one} left out."
    if not fragile:
        verb = "was found to change" if lacking or unsettled else "changes"
        scope = "any term or coefficient" if (table["kind"] == TERM).any() else "any coefficient"
        scope = f"{scope} tested here" if len(rows) > 1 else _name(rows[0])
        text = f"No single {one} {verb} the sign or significance of {scope}."
    else:
        effects: dict[str, list[str]] = {}
        for row in sorted(fragile, key=lambda row: row.kind == TERM):  # or "the term" covers all
            effects.setdefault(_effect(row.changes[0]), []).append(_name(row))
        parts = (effect.format(listing(names, 4)) for effect, names in effects.items())
        text = (
            f"Leaving out a single {one} can {', or '.join(parts)}. "
            f"{_example(fragile[0], level, confidence)}"
        )
    for found, column, state in (
        (lacking, "untestable", "cannot be tested"),
        (unsettled, "unsettled", "is too close to call"),
    ):
        labels = list(dict.fromkeys(label for row in found for label in getattr(row, column)))
        if len(labels) == 1:
            state = state.replace("is ", "are ") if len(found) > 1 else state
            names = listing(map(_name, found), 4)
            text += f" Without {unit_name(level, labels[0])}, {names} {state}."
        elif labels:
            which = unit_names(level, labels) if len(labels) <= 8 else counted(len(labels), level)
            names = _name(found[0]) if len(found) == 1 else "at least one of the tests"
            state = state if len(found) == 1 else state.replace("tested", "made")
            text += f" Without any one of {which}, {names} {state}."
    return text


def variance_ranges(table: pd.DataFrame, level: str) -> pd.DataFrame:
    shown = {
        "Parameter": list(table["parameter"]),
        "Estimate": [number(value, 4) for value in table["estimate"]],
    }
    moves = table["lowest"] < table["highest"]
    for end in ("lowest", "highest"):
        shown[end.title()] = [number(value, 4) for value in table[end]]
        shown[f"{end.title()} without"] = [
            unit_name(level, label) if moved else MISSING
            for label, moved in zip(table[f"{end}_without"], moves, strict=True)
        ]
    return pd.DataFrame(shown)


def _name(row: Any) -> str:
    return f"the term {row.name}" if row.kind == TERM else str(row.name)


def _effect(change: str) -> str:
    if change.endswith("infinite"):
        return "make {} infinite"
    return f"change the {'significance' if change.endswith('significance') else 'sign'} of {{}}"


def _example(row: Any, level: str, confidence: float) -> str:
    """The first changer is the clearest, so a change of significance is at an end of the range."""
    change, lead = row.changes[0], f"Without {unit_name(level, row.changers[0])}, {_name(row)}"
    if change.startswith("significant"):
        return f"{lead} is {change}."
    after = row.p_max if row.p_value < 1 - confidence else row.p_min
    if not change.endswith("significance") or np.isnan(after):
        return f"{lead} {change}."
    moved = f"from {p_clause(row.p_value, confidence)} to {p_clause(after, confidence)}"
    return f"{lead} {change.replace(', ', ' and ')}, {moved}."


def _range(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"
