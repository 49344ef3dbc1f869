"""The report as a document, with a function for each of its sections."""

import datetime
from collections.abc import Iterator, Sequence
from functools import partial
from importlib import metadata
from pathlib import PurePath

import numpy as np
import pandas as pd

from influence_core.conclusions import coefficient_table
from influence_core.conclusions.findings import examine
from influence_core.conclusions.overturning import CAUTION
from influence_core.conclusions.paper import Row
from influence_core.conclusions.phrases import named
from influence_core.design.values import listing
from influence_core.design.wording import capitalised, singular, unit_text
from influence_core.diagnostics.findings import Status
from influence_core.diagnostics.review import Review
from influence_core.diagnostics.sentences import text_of
from influence_core.diagnostics.summary import in_what
from influence_core.formatting import level_percent
from influence_core.inference.hypothesis import PAIR, Hypothesis
from influence_core.inference.likelihood_ratio import fit_warnings
from influence_core.inference.scale import reported_scale
from influence_core.inference.selection import cautions
from influence_core.inference.titles import shown_name, title_of
from influence_core.measures import REFERENCES
from influence_ui.conclusions import words
from influence_ui.documents.blocks import (
    Block,
    Code,
    Document,
    Facts,
    Heading,
    Paragraph,
    Picture,
    References,
    Section,
    Table,
)
from influence_ui.figures.estimates import estimates_plot
from influence_ui.figures.exhibits import exhibit_figure
from influence_ui.figures.index import WIDTH, index_figure
from influence_ui.figures.overview import overview_figure
from influence_ui.figures.style import Figure
from influence_ui.formatting import cell, number
from influence_ui.model.facts import spread_table
from influence_ui.reporting import checks
from influence_ui.reporting.contents import Contents
from influence_ui.reporting.effect import effect_figure
from influence_ui.reporting.methods import cited, methods_text
from influence_ui.reporting.questions import Question
from influence_ui.reporting.script import r_script, script

_LISTED = 100  # rows of a table; the workbook has them all


def report_document(contents: Contents) -> Document:
    sections = (opening, findings, fit, model_check, influence, survival, tests, methods, scripts)
    blocks = [block for section in sections for block in section(contents)]
    return Document(f"Influence report: {_data_name(contents)}", blocks)


def opening(contents: Contents) -> Iterator[Block]:
    yield Heading("Influence report", 0)
    yield _note(
        f"Made by Influence Explorer {version()} on {datetime.date.today():%Y-%m-%d}. "
        "A unit that is named here deserves a look. That is no reason to delete it."
    )
    data = [("Data", _data_name(contents)), ("SHA-256", contents.source.sha256)]
    yield Facts([*data, *contents.description.facts])
    yield from (Paragraph(text, "warning") for text in contents.description.warnings)


def findings(contents: Contents) -> Iterator[Block]:
    review = contents.review
    yield Heading("Findings", 1)
    yield Section([Paragraph(" ".join(map(str, each))) for each in review.paragraphs], "verdict")
    yield from (_note(text_of(remark)) for remark in review.remarks)
    design, found = contents.model.design, contents.findings
    if rows := [Row.of(e, title_of(design, e.gravest.hypothesis)) for e in found.effects]:
        units = listing([singular(f.level) for f in found.effects[0].findings], joint="or")
        yield table_of_results([("", rows)], units, contents.confidence)


def table_of_results(
    groups: Sequence[tuple[str, Sequence[Row]]], units: str, confidence: float, label: str = ""
) -> Table:
    """A row for each result, under the name of its model if it is given one."""
    interval = f"Estimate ({level_percent(confidence)} CI)"
    columns = ["Effect", interval, "p", f"Range without each {units}", "Jackknife p", "Finding"]
    records, spans, rows = list[list[str]](), [], [row for _, own in groups for row in own]
    for name, own in groups:
        if name:
            spans.append(len(records))
            records.append([name, *[""] * (len(columns) - 1)])
        records += [[r.title, r.estimate, r.p, r.range, r.jackknife, r.verdict] for r in own]
    notes = [
        "CI = confidence interval. A non-significant result holds if it remained non-significant.",
        "A whole term has no single estimate, so its statistic and its range of p-values are given."
        * any(Hypothesis.from_key(row.key).is_term for row in rows),
        "After a borderline result stands the number of single deletions that changed it."
        * any(row.status is Status.BORDERLINE for row in rows),
    ]
    caption = f"{label}Each result, and its range without each {units}."
    return Table(
        pd.DataFrame(records, columns=columns), caption, " ".join(filter(None, notes)), spans
    )


def fit(contents: Contents) -> Iterator[Block]:
    model, confidence = contents.model, contents.confidence
    titles = {"std_error": "Std. error", "sd": "Std. deviation"}
    variances = spread_table(model).dropna(axis=1, how="all")
    yield Heading("The fit", 1)
    yield _table(words.coefficients(coefficient_table(model, confidence), confidence))
    if len(variances):
        yield _table(variances.rename(columns=lambda name: titles.get(name, name.capitalize())))
    yield from map(_note, contents.notes)
    for exhibit in model.exhibits():
        blocks: list[Block] = [Heading(exhibit.title, 2), _note(exhibit.help)]
        if exhibit.kind == "table":
            yield from (*blocks, _table(exhibit.frame))
        else:
            yield Section([*blocks, _plot(exhibit.key, exhibit_figure(exhibit))], printed=False)
    if (comparison := contents.comparison) is not None:
        yield Heading("With all data, and in the what-if", 2)
        yield _note(
            "Standard errors are in brackets. The rest of this report is about the what-if."
        )
        yield _table(words.comparison(comparison, confidence))
    if (compared := contents.compared_tests) is not None:
        yield _table(words.compared_tests(compared, confidence))


def model_check(contents: Contents) -> Iterator[Block]:
    listed = checks.listed(contents.checks)
    yield Heading("Model check", 1)
    yield _note(f"{checks.RULE if len(listed) else ''} {contents.checks.note}".strip())
    if len(listed):
        yield _table(listed)


def influence(contents: Contents) -> Iterator[Block]:
    marked = _marked(contents.review)
    blocks: list[Block] = [
        Heading("The influence of each unit", 1),
        _plot("index", index_figure(contents.review)),
    ]
    if len(marked):
        blocks.append(Heading("Units that matter or are unusual", 2))
        blocks.append(Section([_table(marked)], kind="marked"))
    yield Section(blocks, printed=len(marked) > 0)


def survival(contents: Contents) -> Iterator[Block]:
    overview, level, confidence = contents.overview, contents.units.level, contents.confidence
    yield Heading("Does the conclusion survive?", 1)
    yield Paragraph(words.overview_summary(overview, level))
    yield _plot("overview", overview_figure(overview, level, confidence, WIDTH))
    yield _table(words.overview(overview, level, confidence))
    if len(ranges := words.variance_ranges(contents.variance_ranges, level)):
        yield Heading("The variances without each unit", 2)
        yield _table(ranges)


def tests(contents: Contents) -> Iterator[Block]:
    for place, question in enumerate(contents.questions, 1):
        yield Section(list(_test(contents, question, f"estimates-{place}")), kind="question")


def methods(contents: Contents) -> Iterator[Block]:
    yield Heading("Methods", 1)
    yield Paragraph(methods_text(contents))
    yield References(sorted(REFERENCES[key] for key in cited(contents)))


def scripts(contents: Contents) -> Iterator[Block]:
    where = "" if contents.source.example else ", where it can find the data file"
    yield Heading("To reproduce it", 1)
    yield _note(f"Run this Python script with Influence Explorer installed{where}.")
    yield Code(script(contents), "script")
    yield Heading("The model in R", 2)
    yield Code(r_script(contents), "r-call")


def version() -> str:
    try:
        return metadata.version("influence-explorer")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _test(contents: Contents, question: Question, plot_id: str) -> Iterator[Block]:
    model, found, asked = contents.model, question.overturn, question.hypothesis
    level, confidence, table = found.level, found.confidence, question.one_unit
    name = shown_name(asked)
    title = f"The difference {name}" if asked.kind == PAIR else capitalised(named(asked, name))
    yield Heading(title, 1)
    yield Paragraph(words.verdict(asked.name, found.full, confidence, reported_scale(model, asked)))
    yield from map(_note, [*cautions(model.design, asked), *fit_warnings(model, asked)])

    yield Heading("One unit at a time", 2)
    yield Paragraph(words.one_unit_summary(table, level, asked.name, confidence))
    plot = estimates_plot(contents.units, table, found.full, asked.name, confidence)
    caption = f"The {'p-value' if asked.is_term else 'estimate'} without each {singular(level)}."
    yield Picture(partial(_printed, contents, question), caption, _wide(plot.figure()), plot_id)
    if len(changers := words.changers(table, level, confidence)):
        yield _table(changers)

    yield Heading("The smallest set that overturns it", 2)
    yield _table(words.overturning(found).replace("", None).dropna(axis=1, how="all"))
    yield from map(_note, [*found.warnings, CAUTION])

    yield Heading("Joint influence", 2)
    yield _note(words.JOINT_HELP)
    joint = words.joint(question.joint, level, confidence)
    yield _table(joint) if len(joint) else Paragraph(words.NO_JOINT)

    yield Heading("For the paper", 2)
    yield Paragraph(contents.paragraph(question), "quote")


def _printed(contents: Contents, question: Question, format: str, columns: int) -> bytes:
    """The finding is made only here, since HTML shows the interactive plot, which needs none."""
    model, asked = contents.model, question.hypothesis
    (finding,) = [
        each for each in contents.findings.at(contents.units.level) if each.hypothesis == asked
    ] or examine(model, contents.units, contents.deletion, [asked], contents.confidence)
    figure = effect_figure(finding, question.one_unit, title_of(model.design, asked))
    return figure.as_bytes(format, columns)


def _data_name(contents: Contents) -> str:
    source = contents.source
    return PurePath(source.name).name if source.reading else source.name


def _note(text: str) -> Paragraph:
    return Paragraph(text, "note")


def _table(frame: pd.DataFrame) -> Table:
    cut = f"The first {_LISTED} of {len(frame)} rows. The workbook has them all."
    return Table(frame.head(_LISTED).astype(object).map(cell), note=cut * (len(frame) > _LISTED))


def _plot(plot_id: str, figure: Figure) -> Picture:
    """One that has no printed form."""
    return Picture(None, "", _wide(figure), plot_id)


def _wide(figure: Figure) -> Figure:
    return figure | {"layout": figure["layout"] | {"width": WIDTH}}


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
            "Unit": [
                unit_text(ranking.units.level, label) for label in ranking.units.labels[chosen]
            ],
            "Rows": ranking.units.sizes[chosen],
            "Matters": np.where(ranking.matters[chosen], "yes", "no"),
            "Unusual": [f"in {in_what(reasons[u])}" if u in reasons else "no" for u in chosen],
            **values,
        }
    )
