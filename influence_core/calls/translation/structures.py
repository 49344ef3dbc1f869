"""The covariance structures of random effects and residuals, under names of our own."""

from collections.abc import Sequence

import numpy as np

from influence_core.calls.translation import variables
from influence_core.calls.translation.cursor import Word
from influence_core.calls.translation.draft import Block, Draft
from influence_core.calls.translation.variables import Effect, covariates, factors
from influence_core.formula.syntax import quote
from influence_core.models.options import KENWARD_ROGER, KR_OBSERVED, RESIDUAL

_ADJUSTMENTS = {
    KENWARD_ROGER: "Kenward–Roger tests use the expected information and no second derivatives of "
    "the covariances. {} may use other variants, so p-values can differ.",
    KR_OBSERVED: "Kenward–Roger tests use the observed information and no second derivatives of "
    "the covariances, as KR(FIRSTORDER) does. {} adds these for a structure that has them, such "
    "as AR(1), and its standard errors then differ a little.",
}


def add_random(
    draft: Draft, effects: Sequence[Effect], subject: Sequence[str], kind: str, word: Word
) -> None:
    """As SPSS and SAS mean it: a factor brings an effect for every one of its levels.

    `kind` is components, identity, diagonal or unstructured.
    """
    effects = variables.distinct(effects)
    if kind == "identity" and len(effects) > 1:
        raise draft.error(
            f"{word.text} gives several effects one variance, which cannot be fitted here. "
            "Use VC, for a variance each.",
            word,
        )
    if kind in ("components", "identity"):
        # The levels of a factor share one variance, so the factor belongs to the group.
        by_group: dict[tuple[str, ...], list[Effect]] = {}
        for effect in effects:
            group = tuple(dict.fromkeys([*subject, *factors(effect)]))
            by_group.setdefault(group, []).append(covariates(effect))
        blocks = [Block(own, group, correlated=False) for group, own in by_group.items()]
    else:
        correlated = kind == "unstructured"
        with_factors = [effect for effect in effects if factors(effect)]
        if correlated and not _are_independent(effects):
            raise draft.error(
                f"With {word.text}, every level of a factor has a random effect, and together "
                "they repeat another effect in this list. Remove the intercept or that effect.",
                word,
            )
        if not correlated and any(len(effect) > 1 for effect in with_factors):
            reason = f"{word.text} cannot be used for an interaction with a factor. Use VC or UN."
            raise draft.error(reason, word)
        blocks = [Block(list(effects), tuple(subject), correlated)]
    for block in blocks:
        if not block.group:
            raise draft.error("These random effects need a subject. Name one with SUBJECT.", word)
        draft.add_block(block, word)


def _are_independent(effects: Sequence[Effect]) -> bool:
    """The levels of a factor sum to 1, so two effects overlap if their covariates are the same."""
    return len(variables.distinct([covariates(effect) for effect in effects])) == len(effects)


def vary_by(draft: Draft, columns: Sequence[str]) -> None:
    """A residual variance for each combination of `columns`."""
    draft.used.update(columns)
    names = (variables.as_category(draft.data, column) for column in columns)
    draft.options["dispersion"] = f"~ {' * '.join(names)}"


def correlate(
    draft: Draft, kind: str, time: str, group: Sequence[str], sources: Sequence[str] = ()
) -> None:
    """`time` is spelled already, and is made of the columns `sources`."""
    draft.used.update(group, sources)
    draft.options["correlation"] = f"{kind}({time} | {':'.join(map(quote, group))})"


def visits(columns: Sequence[str]) -> str:
    names = ", ".join(map(quote, columns))
    return names if len(columns) == 1 else f"interaction({names})"


def steps(draft: Draft, column: str, levels: Sequence[str]) -> str:
    """A time in which `levels` are one step apart, whatever their values."""
    data, name = draft.data, quote(column)
    values = variables.codes(data, column)
    in_order = list(levels) == draft.levels(column, "internal")
    if values is not None and in_order and (np.diff(np.unique(values[draft.rows()])) == 1).all():
        return variables.as_number(data, column)
    everywhere = np.ones(len(data), dtype=bool)
    if list(levels) == variables.levels_in(data, column, everywhere, "formula"):
        return variables.as_category(data, column)
    return f"factor({name}, levels = c({', '.join(map(variables.literal, levels))}))"


def choose_tests(draft: Draft, method: str) -> None:
    """`method` is a value of the option df, or the words for what the program would use."""
    if method == RESIDUAL:
        draft.options["df"] = method
        return
    if method in _ADJUSTMENTS:
        if draft.options["method"] == "reml":
            draft.options["df"] = method
            draft.notes.append(_ADJUSTMENTS[method].format(draft.source))
            return
        method = "Kenward and Roger's method, which needs REML here"
    if method != "satterthwaite":
        draft.notes.append(
            f"{draft.source} would use {method}. Tests here use Satterthwaite's degrees of "
            "freedom, so p-values and intervals can differ."
        )
