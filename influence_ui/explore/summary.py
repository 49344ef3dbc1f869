"""The summary above the plots: a line for each finding, and the rest in a fold."""

from typing import Any

from dash import html
from dash.development.base_component import Component

from influence_core.checks.results import LABELS, OVERDISPERSION
from influence_core.conclusions.focus import default_focus, unique_name
from influence_core.deletion.statuses import Concern
from influence_core.design.values import listing
from influence_core.design.wording import capitalised, plural
from influence_core.diagnostics import finding_sentences
from influence_core.diagnostics.findings import Effect, Status
from influence_core.diagnostics.sentences import Sentence
from influence_core.inference.hypothesis import Hypothesis
from influence_core.inference.titles import shown_name
from influence_core.models.results import overdispersion_warning
from influence_ui.components import icon
from influence_ui.components.findings import account, linked, paragraph_of, star
from influence_ui.components.words import pencil
from influence_ui.explore.overview import action
from influence_ui.explore.scene import Scene

PARTS = ("lines", "tally", "more", "cautions")  # the places that `contents` fills
_LINES = 4  # in view, unless more effects are marked; two whole plots must fit below them


def layout() -> Component:
    """The fold is never drawn again, so it stays open while results arrive."""
    lines, tally, more, cautions = (f"explore-{name}" for name in PARTS)
    fold = [html.Summary(id=tally), html.Div(id=more, className="stack")]
    return html.Div(
        [
            html.Div(id=lines, **{"aria-live": "polite"}),
            html.Details(fold, className="folded"),
            html.Div(id=cautions),
        ],
        id="explore-summary",
    )


def contents(scene: Scene) -> list[Any]:
    effects = {effect.gravest.hypothesis: effect for effect in scene.every_finding.gravest_first}
    marked = scene.view.focus
    tests = list(dict.fromkeys([*effects, *marked, *default_focus(scene.model.design)]))
    others = [test for test in tests if test not in marked][: max(_LINES - len(marked), 0)]
    lines: dict[bool, list[Component]] = {True: [], False: []}
    for test in tests:
        lines[test in marked or test in others].append(_line(scene, test, effects.get(test)))
    shown, folded = (html.Ul(lines[key], className="findings") for key in (True, False))
    more = [folded if lines[False] else None, *_in_full(scene)]
    hidden = [effects.get(test) for test in tests if test not in marked and test not in others]
    return [[_heading(scene, bool(tests)), shown], _tally(scene, hidden), more, _cautions(scene)]


def _heading(scene: Scene, has_tests: bool) -> Component:
    findings = scene.every_finding
    hint = "Star the effects that your paper is about." * (not scene.view.focus)
    if not has_tests:
        hint = "The model has no fixed effect to test."
    elif findings.effects and findings.unchecked:
        hint = f"{capitalised(listing(map(plural, findings.unchecked)))} are not checked yet."
    title = html.H2("Does each result hold?")
    return html.Div([title, html.Span(hint, className="help")], className="findings-heading")


def _line(scene: Scene, test: Hypothesis, effect: Effect | None) -> Component:
    view, name = scene.view, shown_name(test, unique_name(scene.model.design, test))
    verdict: list[Any] = [html.Span(_why_missing(scene), className="help")]
    if effect:
        status, reason = finding_sentences.verdict_line(effect)
        verdict = [html.Strong(status, className=effect.gravest.status.value), *linked(reason)]
    where = {"data-test": test.key, "title": f"{name}: open it on the Conclusions page"}
    opener = action(name, "open-test", "finding-name", **where)
    cells = [
        star(test.key, name, test in view.focus),
        html.Span([opener, pencil(f"Rename {name}", test=test.key)], className="finding-title"),
        html.Span(finding_sentences.figures(effect.gravest, 12) if effect else ""),
        html.Span(verdict),
    ]
    return html.Li(cells, className="unmarked" * bool(view.focus and test not in view.focus))


def _why_missing(scene: Scene) -> str:
    job = scene.jobs.get("findings")
    if job is not None and job.done:
        return "This fit gives no test of it"
    return "Checking…" if job is not None and job.state == "running" else "Not checked"


def _tally(scene: Scene, folded: list[Effect | None]) -> str:
    """What the fold holds."""
    ranking = scene.review.deletion
    doubts = sum(e is not None and e.gravest.status is not Status.HOLDS for e in folded)
    more = f"{len(folded):,} more result{'s' * (len(folded) > 1)}"
    parts = [more + f" ({doubts:,} in doubt)" * bool(doubts)] * bool(folded)
    parts.append("the reasons and the jackknife" if scene.every_finding.effects else "details")
    if ranking and ranking.summary:
        parts.append("so far, " * (scene.exact is None) + ranking.summary.tally)
    return capitalised(" · ".join(parts))


def _in_full(scene: Scene) -> list[Component]:
    review, told = scene.review, list[Component]()
    if answers := review.answers:
        told += map(account, finding_sentences.told_in_full(answers))
        if rest := finding_sentences.remainder(answers):
            told.append(html.P(paragraph_of(rest)))
    if not review.rankings:
        return [html.P("The summary appears with the first results.", className="help")]
    early = [html.Strong("So far: ")] * (scene.exact is None)
    told.append(html.P([*early, *paragraph_of(review.sentences)], className="explore-sentences"))
    told += _notes(scene, folded=True)
    return told + [_remark(words) for words in review.remarks if words not in _grave(scene)]


def _grave(scene: Scene) -> list[Sentence]:
    """The statuses that put a deletion's numbers in doubt, and so stay in view."""
    ranking = scene.review.deletion
    return ranking.summary.remarks(Concern.OTHER_PEAK) if ranking and ranking.summary else []


def _remark(words: Sentence) -> Component:
    return html.P([icon("warning"), " ", *linked(words)], className="explore-remark")


def _cautions(scene: Scene) -> list[Component | None]:
    review = scene.review
    asked_for = review.rankings[0].thorough if review.rankings else ()
    thorough = html.P(paragraph_of(asked_for), className="explore-remark") if asked_for else None
    warnings, dispersed = _grave(scene), overdispersion_warning(scene.model.design.response)
    checked = scene.checks is not None and OVERDISPERSION in scene.checks.failed
    if dispersed in scene.model.warnings and not checked:
        warnings.append((dispersed,))
    return [thorough, *map(_remark, warnings), _failed_checks(scene), *_notes(scene, folded=False)]


def _notes(scene: Scene, folded: bool) -> list[Component]:
    """On the first tab they would push the plots down, unless they may explain a missing one."""
    if folded != (scene.view.tab == "index" and not scene.view.show):
        return []
    return [html.P([icon("info"), f" {t}"], className="help") for t in scene.review.other_notes]


def _failed_checks(scene: Scene) -> Component | None:
    """One line; on the tab of the model check, each failure with a button for its remedy."""
    checks = scene.checks
    if checks is None or not checks.failed:
        return None
    if scene.view.tab != "check":
        words = f" The model check finds {listing(LABELS[key] for key in checks.failed)}. "
        more = action("See the check and what to do", "check", "quiet")
        return html.P(
            [icon("warning"), words, more], id="explore-caution", className="explore-remark"
        )
    advice = dict.fromkeys(check.advice for check in checks.failures if check.advice)
    words = " ".join([checks.warning(bool(scene.review.unusual)), *advice])
    buttons = [
        action(change.label, "check", "button small", **{"data-remedy": key})
        for key, change in checks.offered.items()
    ]
    return html.Div([_remark((words,)), html.Div(buttons, className="row")], id="explore-caution")
