"""A sensitivity analysis in the past tense, for a paper."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from influence_core.conclusions.changes import change_words, changes
from influence_core.conclusions.description import Description
from influence_core.conclusions.one_unit import UNSETTLED
from influence_core.conclusions.overturning import Overturn, OverturningSet
from influence_core.conclusions.phrases import (
    aic_clause,
    interval,
    named,
    scale_clause,
    statistic_clause,
)
from influence_core.conclusions.what_if import Step
from influence_core.deletion.statuses import Concern
from influence_core.design.units import ROW
from influence_core.design.values import listing
from influence_core.design.wording import counted, singular, unit_name, unit_names
from influence_core.formatting import level_percent, number, p_clause, p_figure
from influence_core.inference.coefficients import conditions
from influence_core.inference.hypothesis import RATIO
from influence_core.inference.scale import reported_scale
from influence_core.inference.selection import cautions
from influence_core.inference.testing import describe_test
from influence_core.models.model import Model

_NAMED = 8  # units in one list
_WITH_FIGURES = 3


def paragraph(model: Model, steps: Sequence[Step], one_unit: pd.DataFrame, found: Overturn) -> str:
    """`one_unit` and `found` answer the same question of `model`, which `steps` have led to."""
    table, level = _with_refits(one_unit, found), found.level
    models = "both models were" if found.hypothesis.kind == RATIO else "the model was"
    where = conditions(model.design, found.hypothesis)
    sentences = [
        f"We examined whether the result for {named(found.hypothesis)} depended on any single "
        f"{singular(level)}.",
        *Description.of(model, steps).sentences,
        *_result(model, found),
        *[f"The test concerned the effect {where}."] * bool(where),
        f"Each of the {counted(len(table), level)} was left out in turn, and {models} "
        "estimated again.",
        *[f"Rows without a value of {level} belonged to no unit and stayed in every fit."]
        * bool(found.notes),
        *_ranges(table, found),
        *_changes(table, found),
        *_cautions(table, found),
        *_sets(table, found),
    ]
    return " ".join(sentences)


def _with_refits(table: pd.DataFrame, found: Overturn) -> pd.DataFrame:
    """The search may have refitted a unit that was too close to call."""
    table = table.copy()
    for chosen in found.sets.values():
        if chosen and len(chosen.units) == 1:
            at = (table["unit"] == chosen.units[0]) & ~table["own_df"]
            table.loc[at, ["estimate", "p_value"]] = chosen.estimate, chosen.p_value
            table.loc[at, "status"], table.loc[at, "own_df"] = "", True
    estimate, p = table["estimate"].to_numpy(), table["p_value"].to_numpy()
    return table.assign(
        change=change_words(estimate, p, found.full, found.confidence),
        **changes(estimate, p, found.full, found.confidence),
    )


def _result(model: Model, found: Overturn) -> Iterator[str]:
    full, hypothesis, confidence = found.full, found.hypothesis, found.confidence
    verdict = (
        f"{'' if full.significant(confidence) else 'not '}significant at the "
        f"{level_percent(1 - confidence)} level"
    )
    test = f"{statistic_clause(full, hypothesis.is_term)}, {p_clause(full.p_value, confidence)}"
    lead = "With all of these rows"
    if hypothesis.kind == RATIO:
        details = f"{test}; {aic_clause(full)}; {_method(model, found)}"
        yield f"{lead}, the test was {verdict} ({details})."
        if cautions(model.design, hypothesis):
            yield "The p-value is conservative, since a parameter was tested at its boundary."
        return
    if hypothesis.is_term:
        yield f"{lead}, the term was {verdict} ({test}; {_method(model, found)})."
        return
    scale = reported_scale(model, hypothesis)
    scaled = f"; {scale_clause(scale, full)}" if scale else ""
    yield (
        f"{lead}, the estimate was {number(full.estimate, 4)} ({level_percent(confidence)} "
        f"confidence interval {interval(full.lower, full.upper)}{scaled}), which was {verdict} "
        f"({test}; {_method(model, found)})."
    )


def _method(model: Model, found: Overturn) -> str:
    hypothesis, means = found.hypothesis, found.full.means
    method = describe_test(model, hypothesis)
    compared = "slopes" if hypothesis.slope else "marginal means"
    return method + f", with Tukey's adjustment for {means} {compared}" * (means > 2)


def _ranges(table: pd.DataFrame, found: Overturn) -> Iterator[str]:
    tested = table[table["p_value"].notna()]
    if tested.empty:
        return
    low, high = (p_figure(tested["p_value"].agg(end), found.confidence) for end in ("min", "max"))
    p = f"ranged from {low} to {high}" if low != high else f"was always {low}"
    p = "the p-value " + p.replace("< ", "below ")
    lead = "Across these fits"
    if len(tested) < len(table):
        lead = f"Across the {len(tested):,} fits that gave a test"
    if len(tested) == 1:
        lead, p = "In the one fit that gave a test", p.replace("always ", "")
    if found.hypothesis.is_term:
        yield f"{lead}, {p}."
        return
    low, high = (number(tested["estimate"].agg(end), 4) for end in ("min", "max"))
    estimate = f"ranged from {low} to {high}" if low != high else f"was {low}"
    yield f"{lead}, the estimate {estimate}, and {p}."


def _changes(table: pd.DataFrame, found: Overturn) -> Iterator[str]:
    level, term = found.level, found.hypothesis.is_term
    significant = found.full.significant(found.confidence)
    infinite = np.isinf(table["estimate"])
    tested = table[table["p_value"].notna() & ~infinite]
    turned = "was no longer significant" if significant else "became significant"
    outcomes = {
        "The result was significant with the opposite sign": tested["both"],
        f"The estimate changed sign and the result {turned}": (
            tested["sign"] & tested["significance"] & ~tested["both"]
        ),
        f"The result {turned}": tested["significance"] & ~tested["sign"],
        "The estimate changed sign, while the result remained non-significant,": (
            tested["sign"] & ~tested["significance"] & ~tested["both"]
        ),
    }
    for outcome, among in outcomes.items():
        if among.any():
            rows = tested[among].sort_values("p_value", ascending=not significant, kind="stable")
            yield f"{outcome} without {_any_of(rows, found)}."
    if infinite.any():
        yield f"The estimate was infinite without {_either(level, table['unit'][infinite])}."
    settled = ~tested["status"].str.endswith(UNSETTLED)
    if (same := (tested["change"] == "") & settled).any():
        noun = "test" if found.hypothesis.kind == RATIO else "term"
        what = (
            f"the significance of the {noun}" if term else "the sign or significance of the result"
        )
        other = "" if same.sum() == len(table) else "other "
        if len(tested) + infinite.sum() == len(table) and settled.all():
            yield f"No {other or 'single '}{singular(level)} changed {what} when it was left out."
        else:
            yield f"In {same.sum():,} of the {len(table):,} cases, {_unchanged(term)}."


def _unchanged(term: bool) -> str:
    return "the significance did not change" if term else "neither sign nor significance changed"


def _any_of(rows: pd.DataFrame, found: Overturn) -> str:
    if len(rows) > _WITH_FIGURES:
        return _either(found.level, rows["unit"])
    pairs = zip(rows["unit"], rows["p_value"], strict=True)
    names = [f"{unit_name(found.level, u)} ({p_clause(p, found.confidence)})" for u, p in pairs]
    return listing(names, joint="or")


def _either(level: str, labels: pd.Series) -> str:
    """Worded so that nobody takes the units to have been left out together."""
    if len(labels) > _NAMED:
        return f"any one of {counted(len(labels), level)}"
    return {1: "", 2: "either of "}.get(len(labels), "any one of ") + unit_names(
        level, labels, _NAMED
    )


def _cautions(table: pd.DataFrame, found: Overturn) -> Iterator[str]:
    level, tested = found.level, table["p_value"].notna()
    lacking = ~tested & ~np.isinf(table["estimate"])
    if lacking.all():
        yield "None of these fits gave a test."
    elif lacking.any():
        yield f"The test could not be made without {_either(level, table['unit'][lacking])}."
    if "df_num" in table and (fewer := tested & (table["df_num"] < found.full.df_num)).any():
        lead = "Only part of the term could be estimated, and was tested,"
        if found.hypothesis.kind == RATIO:
            lead = "The test had fewer degrees of freedom"
        yield f"{lead} without {_either(level, table['unit'][fewer])}."
    if (close := table["status"].str.endswith(UNSETTLED)).any():
        yield f"The test was too close to call without {_either(level, table['unit'][close])}."
    if (peaks := tested & (table["concern"] == Concern.OTHER_PEAK)).any():
        yield (
            "The likelihood may have had a higher maximum than the one found without "
            f"{_either(level, table['unit'][peaks])}."
        )
    if rough := int((tested & ~table["own_df"]).sum()):
        yield (
            f"{rough:,} of these p-values {'was' if rough == 1 else 'were'} approximate, since "
            "the degrees of freedom were taken from the fit to all rows."
        )


def _sets(table: pd.DataFrame, found: Overturn) -> Iterator[str]:
    """The search, for each change that no single unit makes."""
    sought = [c for c in ("significance", "sign") if c in found.sets and not table[c].any()]
    if not sought or table["p_value"].isna().all():
        return
    opposite = "non-significant" if found.full.significant(found.confidence) else "significant"
    aims = {"significance": f"made the result {opposite}", "sign": "changed the sign"}
    sets = {change: chosen for change in sought if (chosen := found.sets[change])}
    failed = " or ".join(aims[change] for change in sought if change not in sets)
    if found.searched == 1 and not sets:
        return
    yield f"We also searched among sets of up to {counted(found.searched, found.level)}."
    for change, chosen in sets.items():
        yield f"The smallest set found whose removal {aims[change]} {_set(chosen, found)}."
    if failed:
        yield f"No set was found whose removal {failed}."
    if not sets:
        yield "The search was not exhaustive, so such a set may exist."
        return
    # Every single unit has been tried, so a set of two is as small as any.
    missed = "smaller" if any(len(chosen.units) > 2 for chosen in sets.values()) else "other"
    yield f"The search was not exhaustive, so {missed} sets may exist."
    yield (
        "A p-value without units that were chosen for their effect describes robustness, and is "
        "not a valid test."
    )


def _set(chosen: OverturningSet, found: Overturn) -> str:
    figures = p_clause(chosen.p_value, found.confidence)
    if not found.hypothesis.is_term:
        figures = f"estimate {number(chosen.estimate, 4)}, {figures}"
    if len(chosen.units) <= _NAMED:
        return f"consisted of {unit_names(found.level, chosen.units, _NAMED)} ({figures})"
    rows = f" with {chosen.rows:,} rows" * (found.level != ROW)
    return f"consisted of {counted(len(chosen.units), found.level)}{rows} ({figures})"
