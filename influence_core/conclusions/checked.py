"""All that a paper says about one model: its findings, and the results without each unit."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from influence_core.conclusions.description import Description
from influence_core.conclusions.what_if import SET_ASIDE, Step, apply_steps
from influence_core.deletion.outcome import Deletion
from influence_core.design import wording
from influence_core.design.design import Design
from influence_core.design.matrix import INTERCEPT
from influence_core.design.units import ROW, Units
from influence_core.design.words import StoredWords, Words, current
from influence_core.diagnostics.findings import Effect, Finding, Findings
from influence_core.errors import InfluenceError
from influence_core.inference.coefficients import conditions
from influence_core.inference.hypothesis import CONTRAST, PAIR, RATIO, WHOLE, Hypothesis
from influence_core.inference.result import Result
from influence_core.inference.selection import cautions
from influence_core.inference.testing import describe_test, describe_tests, method_key, result_of
from influence_core.inference.titles import (
    Part,
    parts_of,
    response_title,
    shown_variable,
    title_of,
    variable_title,
)
from influence_core.inference.without import results_without
from influence_core.models.model import Model
from influence_core.models.results import overdispersion_warning
from influence_core.progress import Progress, silent

OVERDISPERSED = "The data were overdispersed, so the model's own standard errors are too small."
_RECOGNISED_BY = 20  # rows


@dataclass(frozen=True, eq=False)
class CheckedEffect:
    effect: Effect
    title: str
    subject: str  # for a sentence: 'the effect of dose on reaction time'
    where: str  # at which values of other variables it is tested, if that matters
    method: str  # of its test
    is_conservative: bool  # a likelihood ratio that tests a parameter at its boundary
    tables: Mapping[str, pd.DataFrame]  # by level, the test without each unit
    together: Mapping[str, Result]  # by level, without all of several units on which it rests

    @property
    def gravest(self) -> Finding:
        return self.effect.gravest

    @property
    def placed_subject(self) -> str:
        return self.subject + self.place.removeprefix(",")

    @property
    def place(self) -> str:
        """To follow its title, if it is a simple effect: ', where week is 0'."""
        return f", {self.where.partition(', and on average')[0]}" * self.where.startswith("where")

    @property
    def averaging(self) -> str:
        """The rest of `where`: 'on average over the levels of sex, with equal weights'."""
        return self.where.removeprefix(self.place.removeprefix(", ")).removeprefix(", and ")


@dataclass(frozen=True, eq=False)
class CheckedModel:
    description: Description
    response: str
    words: Words  # to be in use wherever its units are named
    effects: tuple[CheckedEffect, ...]
    untested: tuple[str, ...]  # names of the effects of which the fit gives no test
    warnings: tuple[str, ...]  # what a referee should know, without the advice to the author
    method_key: str
    coefficient_tests: str  # how they are made, in a phrase
    term_tests: str
    unassigned: tuple[str, ...]  # the levels at which some rows belong to no unit
    # By level and label, the first rows of each unit on which a result rests, to recognise it by.
    blamed_rows: Mapping[tuple[str, object], pd.DataFrame]


def levels_of(design: Design) -> list[str]:
    """Those at which a paper's model is checked: its grouping factors, or else its rows."""
    return list(design.groupings) or [ROW]


def checked_model(
    model: Model,
    steps: Sequence[Step],
    findings: Findings,
    without: Callable[[str], tuple[Units, Deletion]],
    progress: Progress = silent,
) -> CheckedModel:
    """`without` gives the exact deletion at each level of the `findings`."""
    design, each = model.design, [f for effect in findings.effects for f in effect.findings]
    tables, unassigned = dict[Finding, pd.DataFrame](), []
    blamed_rows = {}
    for level in (levels := dict.fromkeys(finding.level for finding in each)):
        own, (units, deletion) = [f for f in each if f.level == level], without(level)
        asked, confidence = [finding.hypothesis for finding in own], own[0].confidence
        found = results_without(model, units, deletion, asked, confidence, progress)
        tables |= dict(zip(own, found, strict=True))
        unassigned += [level] * bool(units.unassigned)
        for unit in (unit for f in own for unit in f.rests_on.to_dict("records")):
            rows = np.flatnonzero(units.codes == unit["position"])[:_RECOGNISED_BY]
            blamed_rows[level, unit["unit"]] = design.data.iloc[rows].set_axis(design.rows[rows])
    named = dict.fromkeys([*design.groupings, *levels, *(step.level for step in steps)])
    effects = findings.effects if findings.marked else _in_order(design, findings.effects)
    with (words := current().for_design(design)).in_use():
        return CheckedModel(
            Description.of(model, steps),
            _response(design),
            _with_nouns(StoredWords.of(words, named), named),
            tuple(_effect(model, effect, tables) for effect in effects),
            findings.untested,
            tuple(_warnings(model)),
            method_key(model),
            describe_tests(model),
            describe_tests(model, "F"),
            tuple(unassigned),
            blamed_rows,
        )


def _in_order(design: Design, effects: Sequence[Effect]) -> list[Effect]:
    """As in the formula, with each term before its coefficients."""

    def place(effect: Effect) -> tuple[int, bool]:
        first = min(map(design.x_names.index, effect.gravest.coefficients), default=0)
        return first, not effect.gravest.hypothesis.is_term

    return sorted(effects, key=place)


def _with_nouns(words: StoredWords, levels: Iterable[str]) -> StoredWords:
    """A paper cannot speak of 'groups in column id', so units without a noun are clusters."""
    nameless = [level for level in levels if wording.place(level)]
    columns = {level: words.variables.get(level, level.strip("`")) for level in nameless}
    nouns = {level: f"{name} " * (len(columns) > 1) + "cluster" for level, name in columns.items()}
    forms = {level: (word, f"{word}s") for level, word in nouns.items()}
    return replace(words, units={**forms, **words.units})


def _response(design: Design) -> str:
    title = response_title(design)
    return "the effect size" if design.known_variance is not None and title == "yi" else title


def _is_pooled(design: Design) -> bool:
    return design.known_variance is not None and len(design.x_names) == 1


def _title(design: Design, hypothesis: Hypothesis) -> str:
    is_pooled = hypothesis.text == INTERCEPT and _is_pooled(design)
    return "pooled effect" if is_pooled else title_of(design, hypothesis)


def _subject(design: Design, hypothesis: Hypothesis) -> str:
    title, response = _title(design, hypothesis), _response(design)
    if hypothesis.kind == RATIO:
        return f"the {title}"
    if hypothesis.text == INTERCEPT:
        return f"the {title}" if _is_pooled(design) else f"the intercept of {response}"
    if hypothesis.kind in (PAIR, CONTRAST):
        return f"the {'difference' if hypothesis.kind == PAIR else 'contrast'} “{title}”"
    kind = "overall " * title.endswith(WHOLE)
    kind += "interaction " * (len(parts_of(design, hypothesis)) > 1)
    return f"the {kind}effect of {title.removesuffix(WHOLE)} on {response}"


def _warnings(model: Model) -> Iterator[str]:
    """A warning's first sentence says what is wrong. The description tells of the fit itself."""
    for text in model.warnings:
        if text == overdispersion_warning(model.design.response):
            yield OVERDISPERSED
        elif (saved := model.reproduction) and text == saved.text:
            yield "Our refit did not reproduce the original fit in R. The results are the refit's."
        elif not text.startswith(("The fit is singular", "The fit did not converge")):
            yield re.split(r"(?<=\.) (?=[A-Z])", text)[0]


def _where(design: Design, hypothesis: Hypothesis) -> str:
    """With each variable called as in the title: 'Diet', and not 'factor(Diet)'."""
    where = conditions(design, hypothesis)
    variables = design.recipe.formula.fixed.variables if design.recipe else ()
    for node in (node for node in variables if shown_variable(node) == str(node)):
        where = where.replace(str(node), variable_title(Part(node), current()))
    return where


def _without_all(model: Model, finding: Finding) -> Result | None:
    """Without all of several units on which it rests, if the same test can then be made."""
    if len(blamed := finding.rests_on) < 2 or blamed["no_test"].any():
        return None
    with suppress(InfluenceError):
        design = apply_steps(model.design, [Step(SET_ASIDE, finding.level, tuple(blamed["unit"]))])
        changed = set(design.redefined) - set(model.design.redefined)
        if changed.isdisjoint(finding.coefficients):
            refit = model.fit(design, model.options)
            result = result_of(refit, finding.hypothesis, finding.confidence)
            return result if refit.estimates.converged and result.p_value >= 0 else None
    return None


def _effect(model: Model, effect: Effect, tables: Mapping[Finding, pd.DataFrame]) -> CheckedEffect:
    design, hypothesis, means = model.design, effect.gravest.hypothesis, effect.gravest.full.means
    compared = "slopes" if hypothesis.slope else "marginal means"
    adjusted = f", with Tukey's adjustment for {means} {compared}" * (means > 2)
    together = {f.level: result for f in effect.findings if (result := _without_all(model, f))}
    return CheckedEffect(
        effect,
        _title(design, hypothesis),
        _subject(design, hypothesis),
        _where(design, hypothesis),
        describe_test(model, hypothesis) + adjusted,
        hypothesis.kind == RATIO and bool(cautions(design, hypothesis)),
        {finding.level: tables[finding] for finding in effect.findings},
        together,
    )
