"""The report as one HTML file that needs nothing else."""

import datetime
import json
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path, PurePath
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup

from influence_core.conclusions import coefficient_table
from influence_core.conclusions.overturning import CAUTION
from influence_core.design.wording import singular
from influence_core.diagnostics.review import Review
from influence_core.diagnostics.schemes import find_scheme
from influence_core.diagnostics.sentences import text_of
from influence_core.diagnostics.summary import in_what
from influence_core.inference.hypothesis import RATIO, TERM, TERM_II
from influence_core.inference.testing import describe_tests, method_key
from influence_core.measures import PANELS, REFERENCES
from influence_core.measures.local import DISPLACEMENTS
from influence_ui.conclusions import words
from influence_ui.figures.estimates import estimates_plot
from influence_ui.figures.exhibits import exhibit_figure
from influence_ui.figures.index import WIDTH, index_figure
from influence_ui.figures.overview import overview_figure
from influence_ui.figures.style import Figure
from influence_ui.formatting import cell, number
from influence_ui.model.facts import spread_table
from influence_ui.reporting import checks, questions
from influence_ui.reporting.contents import Contents
from influence_ui.reporting.script import r_script, script

_LISTED = 100  # rows of a table; the workbook has them all


def report_html(contents: Contents) -> str:
    from plotly.offline import get_plotlyjs

    model, level, confidence = contents.model, contents.units.level, contents.confidence
    comparison, compared = contents.comparison, contents.compared_tests
    exhibits, units = model.exhibits(), contents.units
    figures = {
        "index": index_figure(contents.review),
        "overview": overview_figure(contents.overview, level, confidence, WIDTH),
        **{
            f"estimates-{place}": estimates_plot(
                units, each.one_unit, each.overturn.full, each.hypothesis.name, confidence
            ).figure()
            for place, each in enumerate(contents.questions, 1)
        },
        **{e.key: exhibit_figure(e) for e in exhibits if e.kind != "table"},
    }
    variances = spread_table(model).dropna(axis=1, how="all")
    titles = {"std_error": "Std. error", "sd": "Std. deviation"}
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.globals |= {"cell": cell, "aligned": _aligned, "listed": _LISTED}
    template = environment.from_string(Path(__file__).with_name("report.html").read_text("utf-8"))
    return template.render(
        contents=contents,
        name=PurePath(contents.source.name).name
        if contents.source.reading
        else contents.source.name,
        made=f"Influence Explorer {_version()} on {datetime.date.today():%Y-%m-%d}",
        coefficients=words.coefficients(coefficient_table(model, confidence), confidence),
        variances=variances.rename(columns=lambda name: titles.get(name, name.capitalize())),
        exhibits=exhibits,
        checks=checks.listed(contents.checks),
        checks_rule=checks.RULE,
        comparison=None if comparison is None else words.comparison(comparison, confidence),
        compared=None if compared is None else words.compared_tests(compared, confidence),
        marked=_marked(contents.review),
        remarks=list(map(text_of, contents.review.remarks)),
        summary=words.overview_summary(contents.overview, level),
        overview=words.overview(contents.overview, level, confidence),
        ranges=words.variance_ranges(contents.variance_ranges, level),
        sections=[questions.section(each, model, contents.steps) for each in contents.questions],
        caution=CAUTION,
        words=words,
        methods=_methods(contents),
        references=sorted(REFERENCES[key] for key in _cited(contents)),
        script=script(contents),
        r_script=r_script(contents),
        figures=_embedded(figures),
        plotly=Markup(get_plotlyjs()),
    )


def _version() -> str:
    try:
        return metadata.version("influence-explorer")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _aligned(frame: pd.DataFrame, column: str) -> bool:
    texts = frame[column].dropna().map(cell)
    return column != frame.columns[0] and bool(texts.str.match(r"[-+−<–\d]|$").all())


def _marked(review: Review) -> pd.DataFrame:
    """The units that matter or are unusual, with their main measures."""
    ranking = review.rankings[0]
    chosen = ranking.order[: int(ranking.marked.sum())]
    reasons = ranking.unusual_in
    values = {
        flags.panel.label: list(map(number, flags.values[chosen]))
        for flags in ranking.verdicts.values()
        if flags.main
    }
    return pd.DataFrame(
        {
            "Unit": ranking.units.labels[chosen].astype(str),
            "Rows": ranking.units.sizes[chosen],
            "Matters": np.where(ranking.matters[chosen], "yes", "no"),
            "Unusual": [f"in {in_what(reasons[u])}" if u in reasons else "no" for u in chosen],
            **values,
        }
    )


def _cited(contents: Contents) -> set[str]:
    tests = {method_key(contents.model)} & REFERENCES.keys()
    local = {"zhu_lee"} if contents.local else set()
    return (
        {*contents.model.references, "broderick", "rosner", "jackknife"}
        | tests
        | local
        | ({"ghapani"} if contents.calibration else set())
    )


def _methods(contents: Contents) -> str:
    model, level, local = contents.model, contents.units.level, contents.local
    measures = "; ".join(PANELS[key].label for key in model.main_panels())
    parts = [
        f"{model.description}. Coefficients were assessed by {describe_tests(model)}.",
        *_further_tests(contents),
        f"Each {singular(level)} was left out in turn and the model fitted again.",
        "A result was said to hold if no such deletion took its p-value across the level, reversed "
        "a significant estimate or left no test. It rested on a unit that did so and either "
        "disagreed with the others (an outlier test of the standardized moves of the estimate, "
        "with Bonferroni's correction), carried at least 20% of the information and three times "
        "the mean share, or left no test. Otherwise it was borderline.",
        "Jackknife standard errors were computed from the same deletions (CR3).",
        f"The measures were: {measures}.",
        "Cook's distances use the full fit's metric, undivided by the number of parameters.",
        "A unit was said to matter if leaving it out moved some combination of the fixed effects "
        "by at least one standard error, or made an estimate infinite.",
        "It was called unusual if its residuals went beyond those of data simulated from the "
        "model, in a generalized ESD test at the 5% level for all units together.",
    ]
    if local:
        scheme, kind = (
            find_scheme(model, local.scheme).label,
            DISPLACEMENTS[local.displacement].label,
        )
        each = singular(local.level)
        parts.append(f"Local influence used the perturbation '{scheme}' for each {each} ({kind}).")
    parts += [
        *([contents.calibration.description] if contents.calibration else []),
        "Small sets that overturn the result were sought greedily and confirmed by refitting, so "
        "their sizes are upper bounds.",
    ]
    return " ".join(parts)


def _further_tests(contents: Contents) -> Iterator[str]:
    asked = [question.hypothesis for question in contents.questions]
    kinds, method = {each.kind for each in asked}, describe_tests(contents.model, "F")
    if TERM in kinds or (contents.overview["kind"] == TERM).any():
        marked = ", except where they are marked as type II" * (TERM_II in kinds)
        yield f"Whole terms were assessed by type III {method}{marked}."
    if TERM_II in kinds:
        yield (
            "A type II test takes a term after all others but those that contain it, and is "
            "unrelated to the type II approximation of Cook's distance."
        )
    if RATIO in kinds:
        yield "A likelihood ratio compares two fits by maximum likelihood to the same rows."
    if any(question.overturn.full.means > 2 for question in contents.questions):
        yield "Where more than two levels were compared in pairs, Tukey's adjustment was used."


def _embedded(figures: dict[str, Figure]) -> Markup:
    """JSON that no label can break out of."""
    for key, figure in figures.items():
        figures[key] = figure | {"layout": figure["layout"] | {"width": WIDTH}}

    def simple(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)

    return Markup(json.dumps(figures, default=simple).replace("<", "\\u003c"))
