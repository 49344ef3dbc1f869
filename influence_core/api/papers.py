"""From several fits to a paper, whose models are checked here and now."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from influence_core.api.diagnosed import Fit
from influence_core.conclusions.checked import CheckedModel
from influence_core.conclusions.focus import Focus, as_list, focused
from influence_core.conclusions.paper import Member, Paper, default_name
from influence_core.errors import InfluenceError, ModelError
from influence_core.inference.hypothesis import Hypothesis
from influence_core.inference.result import check_confidence
from influence_core.progress import Progress, part, silent
from influence_core.tables import describe

Fits = Fit | Iterable[Fit] | Mapping[str, Fit]


def named_fits(fits: Fits) -> list[tuple[str, Fit]]:
    """Each fit with its key, or with '' if it has none."""
    pairs: list[tuple[str, Any]] = []
    if isinstance(fits, Mapping):
        pairs = [(str(name), fit) for name, fit in fits.items()]
    elif isinstance(fits, Fit | Iterable) and not isinstance(fits, str):
        pairs = [("", fit) for fit in ([fits] if isinstance(fits, Fit) else fits)]
    if not pairs or not all(isinstance(fit, Fit) for _, fit in pairs):
        raise ModelError(
            "A supplement takes one or more fits: a fit, a list of them, or a dictionary of them "
            "by name, as read_fits gives."
        )
    return pairs


def paper_of(
    fits: Sequence[tuple[str, Fit | str]],
    focus: Focus | None,
    level: str | None,
    confidence: float,
    progress: Progress = silent,
) -> Paper:
    """In place of a fit may stand the reason why there is none. A failure stops no other model."""
    check_confidence(confidence)
    marked, members = _marked([fit for _, fit in fits], focus), []
    for position, (key, fit) in enumerate(fits):
        stage = part(progress, position / len(fits), (position + 1) / len(fits))
        stage(0, f"Checking model {position + 1} of {len(fits)}")
        found: CheckedModel | str = fit if isinstance(fit, str) else ""
        if isinstance(fit, Fit):
            try:
                found = fit._checked(marked[position], level, confidence)
            except InfluenceError as error:
                found = str(error)
        if isinstance(found, str):
            own = key if isinstance(fit, Fit) else ""  # otherwise it is the name in R
            members.append(Member(own or default_name(key, "", position), None, found))
            continue
        assert isinstance(fit, Fit)
        saved = describe(fit.data).saved
        own = "" if saved and saved.name == key else key
        name = fit.words.model or own or default_name(key, found.response, position)
        if sum(isinstance(f, Fit) and f.words.model == name for _, f in fits) > 1:
            name = default_name(None, name, position)
        members.append(Member(name, found))
    if not any(member.rows for member in members):
        reason = "The fit gives no test to check. Give a model that has fixed effects to test."
        raise ModelError(members[0].failure or reason)
    return Paper(tuple(members), confidence)


def _marked(fits: list[Fit | str], focus: Focus | None) -> list[list[Hypothesis]]:
    """For each model, those of the tests in focus that it has. Some model must have each."""
    found: list[list[Hypothesis]] = [[] for _ in fits]
    models = [(own, fit) for own, fit in zip(found, fits, strict=True) if isinstance(fit, Fit)]
    for asked in as_list(focus):
        refusals = []
        for own, fit in models:
            try:
                own += [h for h in focused(fit.model.design, [asked], fit._texts) if h not in own]
            except ModelError as error:
                refusals.append(error)
        if refusals and len(refusals) == len(models):
            raise refusals[0]
    return found
