"""The supplement for a referee: the methods, a table of all results, and each one in detail."""

from collections.abc import Iterator
from itertools import count
from typing import Any

import pandas as pd

from influence_core.conclusions.checked import CheckedEffect, CheckedModel
from influence_core.conclusions.paper import Member, Paper, default_name
from influence_core.conclusions.paragraph import one_sentence, short_paragraph
from influence_core.conclusions.rounding import Rounded, all_of
from influence_core.design.values import listing
from influence_core.design.wording import capitalised, counted, noun, singular, unit_name
from influence_core.diagnostics.findings import Finding
from influence_core.formatting import level_percent
from influence_core.inference.hypothesis import COEFFICIENT, CONTRAST, TERM
from influence_core.measures import REFERENCES
from influence_ui.documents.blocks import (
    Block,
    Document,
    Heading,
    Paragraph,
    Picture,
    References,
    Table,
)
from influence_ui.documents.html import as_html
from influence_ui.documents.word import as_word
from influence_ui.reporting.effect import effect_figure
from influence_ui.reporting.methods import FINDINGS_METHOD
from influence_ui.reporting.sections import table_of_results, version

_LISTED = 20  # units in a table of results without each
_CITED = {
    "satterthwaite": "Satterthwaite (1946)",
    "kenward_roger": "Kenward and Roger (1997)",
    "cr2": "Pustejovsky and Tipton (2018)",
}


def supplement_bytes(paper: Paper, kind: str) -> bytes:
    """`kind` is 'docx' or 'html'."""
    title = f"Supplement: Do the results depend on any single {paper.units}?"
    document = Document(title, (Heading(title, 0), *_blocks(paper)))
    return as_word(document) if kind == "docx" else as_html(document).encode()


def _blocks(paper: Paper) -> Iterator[Block]:
    yield Heading("Summary", 1)
    yield Paragraph(" ".join([paper.reply, *paper.recurring]))
    yield Heading("Methods", 1)
    yield Paragraph(methods(paper))
    yield Heading("Results", 1)
    several = len(paper.members) > 1
    groups = [(_head(member, several), member.rows) for member in paper.members]
    yield table_of_results(groups, paper.units, paper.confidence, "Table S1. ")
    tables, figures = (f"Table S{n}. " for n in count(2)), (f"Figure S{n}. " for n in count(1))
    for member in paper.members:
        unnamed = member.checked and member.name == default_name(None, member.checked.response, 0)
        yield Heading("The model" if unnamed and not several else member.name, 2)
        if (model := member.checked) is None:
            yield Paragraph(f"This model was not checked. {member.failure}")
            continue
        with model.words.in_use():
            blocks = list(_about(model))
            for effect in model.effects:
                blocks += effect_section(model, effect, tables, figures)
        yield from blocks
    yield Heading("References", 1)
    yield References(tuple(sorted(REFERENCES[key] for key in _cited(paper))))


def _head(member: Member, is_named: bool) -> str:
    """Over a model's rows in the table of results, which must not pass a what-if off as the fit."""
    if member.checked is None:
        return f"{member.name} (not checked)"
    with member.checked.words.in_use():
        caveats = "; ".join(member.checked.description.caveats)
    return f"{member.name} ({caveats})" if caveats else member.name * is_named


def _cited(paper: Paper) -> list[str]:
    used = {member.checked.method_key for member in paper.members if member.checked}
    return ["shi_chen", "jackknife", *(key for key in _CITED if key in used)]


def methods(paper: Paper) -> str:
    """How the findings were made, with the references that `_cited` lists."""
    sources = [_CITED[key] for key in _cited(paper) if key in _CITED]
    following = f", with degrees of freedom after {listing(sources, joint='or')} where stated"
    return (
        "We used case deletion (Shi and Chen, 2008), in which all parameters are estimated again "
        f"and every test is repeated without each {paper.units}. Tests were made at the "
        f"{level_percent(1 - paper.confidence)} level{following * bool(sources)}. "
        f"{FINDINGS_METHOD} The computations were made with "
        f"Influence Explorer {version()}."
    )


def _about(model: CheckedModel) -> Iterator[Block]:
    described = model.description
    told = [f"This was {described.phrase}.", one_sentence(described.reservations)]
    kinds = {each.gravest.hypothesis.kind for each in model.effects}
    tests = [f"single effects by {model.coefficient_tests}"] * bool(kinds & {COEFFICIENT, CONTRAST})
    tests += [f"whole terms by type III {model.term_tests}"] * (TERM in kinds)
    told.append(f"We assessed {', and '.join(tests)}." * bool(tests))
    if model.untested:
        told.append(
            f"The fit gave no test of {listing(model.untested, len(model.untested), 'or')}."
        )
    yield Paragraph(" ".join(filter(None, told)))
    facts = [f"{label}: {text}" for label, text in described.specification]
    facts += [  # the formula knows the units by their columns alone
        f"{capitalised(noun(level, 2))}: {level}"
        for level in described.groups
        if noun(level).casefold() not in level.casefold()
        if not noun(level).startswith(f"{level} ")
    ]
    yield Paragraph("; ".join(facts) + ".", "note")
    yield from (Paragraph(text, "note") for text in model.warnings)


def effect_section(
    model: CheckedModel, checked: CheckedEffect, tables: Iterator[str], figures: Iterator[str]
) -> Iterator[Block]:
    """`tables` and `figures` give the labels of the captions."""
    subject = checked.placed_subject
    yield Heading(capitalised(subject.removeprefix("the ")), 3)
    yield Paragraph(short_paragraph(model, checked))
    for finding in checked.effect.findings:
        figure = effect_figure(finding, checked.tables[finding.level], checked.title)
        lead = "The p-value for " if finding.hypothesis.is_term else ""
        caption = capitalised(f"{lead}{subject}, without each {singular(finding.level)}.")
        yield Picture(figure.as_bytes, f"{next(figures)}{caption}")
        if len(finding.rests_on):
            caption = f"{next(tables)}{capitalised(subject)}, with and without the "
            them = noun(finding.level, len(finding.rests_on))
            yield _with_and_without(checked, finding, f"{caption}{them} on which it rests.")


def _with_and_without(checked: CheckedEffect, finding: Finding, caption: str) -> Table:
    shown, level, blamed = Rounded(checked.effect), finding.level, finding.rests_on
    table = checked.tables[level]
    results: list[tuple[str, Any]] = [(f"All {counted(finding.count, level)}", finding.full)]
    for _, unit in blamed.head(_LISTED).iterrows():
        results.append((f"Without {unit_name(level, unit.unit)}", table.iloc[int(unit.position)]))
    if together := checked.together.get(level):
        results.append((f"Without {all_of(len(blamed))}", together))
    figure = "Test" if shown.is_term else f"{capitalised(shown.scale)} ({shown.interval_name})"
    frame = pd.DataFrame(
        [(data, shown.with_interval(result), shown.p(result.p_value)) for data, result in results],
        columns=["Data", figure, "p"],
    )
    notes = [
        f"The first {_LISTED} of {len(blamed):,} are listed." * (len(blamed) > _LISTED),
        "A dash marks a test that could not be made." * bool(blamed["no_test"].any()),
        f"Since each {singular(level)} here was chosen for its influence, a p-value without it "
        "describes robustness and is not a valid test.",
    ]
    return Table(frame, caption, " ".join(filter(None, notes)))
