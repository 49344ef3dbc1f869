"""The Methods page's sections, generated from the catalogue of measures."""

from collections.abc import Iterable, Mapping
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from influence_core.checks import results as checks
from influence_core.checks.battery import ALPHA
from influence_core.checks.departures import LEAST
from influence_core.design.wording import capitalised
from influence_core.measures import PANELS, REFERENCES, Panel, Rule
from influence_core.measures.local import BENCHMARKS, DISPLACEMENTS, SCHEMES, Choice
from influence_ui.figures.labels import FEW_BEYOND

_LINES = {
    Rule.THREE_MEANS: Choice("3 × mean", "The customary rule of thumb for leverage."),
    Rule.NORMAL: Choice(
        "Normal quantile",
        "A rule of thumb for residuals. It moves out as the number of rows grows, so that large "
        "clean data sets pass it no more often than small ones.",
    ),
    Rule.DISTANCE: Choice(
        "A multiple of the mean",
        "A rule of thumb for distances, which treats each as its mean times a χ² variable on one "
        "degree of freedom. The multiple grows with the number of units.",
    ),
    Rule.BENCHMARK: Choice(
        "Bench-mark",
        "For local influence. " + " ".join(f"{b.label}: {b.help}" for b in BENCHMARKS.values()),
    ),
}
_FINDINGS = (
    Choice(
        "Holds",
        "Whichever unit is left out, the p-value stays on its side of the level, a significant "
        "estimate keeps its sign, and there is a test. A non-significant result holds if it stays "
        "non-significant. Each result is checked at every grouping factor.",
    ),
    Choice(
        "Borderline",
        "Leaving out some unit changes the outcome, but no such unit is to blame. That is usual "
        "when p is near the level, so no unit is named.",
    ),
    Choice(
        "Rests on",
        "A unit changes the outcome, and is to blame for one of three reasons. It disagrees with "
        "the others: it moves the estimate further than their moves allow, by an outlier test "
        "that is corrected for the number of units. Or it carries the effect: it has at least 20% "
        "of the information about it, and three times the mean share. Or it leaves no test.",
    ),
    Choice(
        "The jackknife",
        "A standard error and test from the spread of the estimates without each unit (MacKinnon, "
        "Nielsen and Webb 2023). Report it when units are in doubt. If it is over 1.3 times the "
        "model's standard error, the model may lack a random slope. For crossed factors, the "
        "variances of their jackknives are added.",
    ),
)
_VERDICT = (
    Choice(
        "Matters",
        "A unit matters if leaving it out moves some combination of the fixed effects by one "
        "standard error or more, so that Cook's distance for β reaches 1, or sends an estimate to "
        "infinity. This is a fact about the data, and with few groups many matter. Its mark is "
        "filled.",
    ),
    Choice(
        "Unusual",
        "A unit is unusual if it lies beyond what data simulated from the fit give, at the 5% "
        "level for all units and measures together. The clearest is set aside and the model "
        "fitted again, so that outliers are less able to hide one another. Its mark has a diamond "
        "around it.",
    ),
)
_CALIBRATED = Choice(
    "The thorough check",
    "The model is refitted to data sets simulated from it, and each ranked value of a measure is "
    "compared with the same rank in them. Units are beyond the envelope from the largest down, "
    "stopping at the first that is inside it. Start it on the Explore page, under Cutoffs. It "
    "replaces the line of distances and of M(0), and draws a square around those units.",
)
_FOR_REFERENCE = (
    "A plot has one cutoff at most. On Cook's distance for β it is the solid line at 1, from "
    "where a unit matters, if that is near the values. The others are for reference: passing one "
    f"does not make a unit a finding. Up to {FEW_BEYOND} units beyond a line are all labelled. If "
    "there are more, the plot counts them and labels the furthest."
)
_MODEL_CHECK = (
    "A wrong model makes units look unusual, so a fit is compared with responses simulated from "
    f"it. A check fails if the data lie beyond the simulations at the {ALPHA:.0%} level, the "
    "departure is large enough to matter, and it remains without the most extreme rows and "
    "groups. Passing does not prove a model right: no check tests the shape of the mean or the "
    "normality of the random effects, so look at the plots on the Explore page, under Model check."
)
# What each check measures, with {} for the least size that fails; and its remedy.
_CHECKS = {
    checks.OVERDISPERSION: (
        "For counts, for binomial responses with several trials, and for models with known "
        "variances. The mean squared standardized residual is {} times that of the simulations, "
        "or more.",
        "For a Poisson model, a family with a dispersion parameter.",
    ),
    checks.ZEROS: (
        "For counts. The data hold {} times the zeros that the model expects, or more.",
        "Zero inflation.",
    ),
    checks.SPREAD: (
        "For the Gaussian and any family with a dispersion. Along a column or the fitted "
        "values, the residuals' robust standard deviation changes by a factor of {} or more.",
        "A dispersion that depends on that column.",
    ),
    checks.AUTOCORRELATION: (
        "For groups with a time. The correlation of successive residuals differs from that of the "
        "simulations by {} or more.",
        "For a Gaussian model, autoregressive errors.",
    ),
    checks.SKEWNESS: (
        "For Gaussian models of 60 rows or more. The residuals' skewness, from their 5%, 50% and "
        "95% points, differs from that of the simulations by {} or more.",
        "",
    ),
    checks.TAILS: (
        "For Gaussian models of 60 rows or more. The range of the central 95% of the residuals, "
        "over that of the central half, is {} times that of the simulations, or more.",
        "",
    ),
}
_CHECK_PLOTS = Choice(
    "The plots",
    "A shaded band holds about 95% of what the fitted model gives at each position, so a few "
    "points lie outside it by chance. Gaussian models show standardized residuals. Other families "
    "show randomized quantile residuals, the normal score of each response's rank among simulated "
    "ones.",
)
_NOTATION = (
    (r"y,\ X,\ Z", "The response, and the columns of the fixed and of the random effects"),
    (r"n,\ p", "The numbers of rows and of fixed effects"),
    (r"\beta,\ C", "The fixed effects, and the covariance matrix of their estimates"),
    (r"b,\ D", "The random effects, and their covariance matrix"),
    (r"\varepsilon,\ \sigma^2", "The residual errors, and their variance"),
    (r"\theta", "All variances and covariances, the residual variance included"),
    (r"V = \sum_j \theta_j A_j", "The covariance matrix of the response"),
    (r"V^{ii}", "A diagonal entry of its inverse"),
    (r"i,\ a,\ g", "A row; a unit, which is a row or a set of rows; a group"),
    (r"\hat\beta,\ \hat\beta_{[a]}", "An estimate from all the data, and without unit a"),
    (r"\ell", "The log-likelihood"),
    (r"\omega", "A perturbation, with one entry for each unit"),
    (r"s_y,\ s_x", "The standard deviations of the response and of a predictor"),
    (r"\ddot Q", "Second derivatives of the expected complete-data log-likelihood"),
    (r"\Delta", "Its mixed derivatives, by the parameters and by the perturbation"),
    (r"\lambda_i,\ e_i,\ r", "Eigenvalues and eigenvectors of the curvature, and their number"),
)


def sections() -> dict[str, list[Component]]:
    """The content under each heading, in the order of the page."""
    topics: dict[str, list[Component]] = {PANELS["cook_beta"].topic: []}
    for panel in PANELS.values():
        topics.setdefault(panel.topic, []).append(_measure(panel))
        if panel.key == "m0":
            topics["Perturbation schemes"] = _schemes()
    return {
        "Findings": _choices(_FINDINGS),
        "The verdict": _choices([*_VERDICT, _CALIBRATED]),
        "Model check": [html.P(_MODEL_CHECK), *map(_check, _CHECKS), *_choices([_CHECK_PLOTS])],
        **topics,
        "Lines in the plots": [html.P(_FOR_REFERENCE), *_choices(_LINES.values())],
        "Notation": [_notation()],
        "References": [html.Ul([html.Li(text) for text in sorted(REFERENCES.values())])],
    }


def _measure(panel: Panel) -> Component:
    words = [html.P(panel.help), html.P([html.Strong("How to read it. "), panel.reading])]
    if panel.rule in _LINES:
        line = _LINES[panel.rule].label.lower()
        line = f"1 if that is near the values, or else {line}" if panel.key == "cook_beta" else line
        words.append(html.P(f"Its line: {line}.", className="help"))
    return _entry(panel.label, words, panel.formula, id=f"measure-{panel.key}")


def _check(key: str) -> Component:
    measured, remedy = _CHECKS[key]
    words: list[Component] = [html.P(measured.format(LEAST[key]))]
    if remedy:
        words.append(html.P([html.Strong("Remedy. "), remedy]))
    return _entry(capitalised(checks.LABELS[key]), words)


def _schemes() -> list[Component]:
    entries = [_entry(text.label, [html.P(text.help)], text.formula) for text in SCHEMES.values()]
    return entries + _choices(DISPLACEMENTS.values())


def _choices(choices: Iterable[Choice]) -> list[Component]:
    return [_entry(choice.label, [html.P(choice.help)]) for choice in choices]


def _entry(title: str, words: list[Component], formula: str = "", **props: Any) -> Component:
    # Each clause is set on its own, so that a long formula wraps on a narrow screen.
    clauses = [_math(rf"\displaystyle {clause}") for clause in formula.split(r"\quad") if clause]
    shown = html.Div(clauses, className="methods-formula") if clauses else None
    body = html.Div([words[0], shown, *words[1:]])
    return html.Div([html.H3(title), body], className="methods-entry", **props)


def _math(tex: str) -> Component:
    return dcc.Markdown(f"${tex.strip()}$", mathjax=True)


def _notation() -> Component:
    entries = ((html.Dt(_math(tex)), html.Dd(text)) for tex, text in _NOTATION)
    return html.Dl([part for entry in entries for part in entry], className="methods-notation")


def contents(anchors: Mapping[str, str]) -> Component:
    links = [html.A(title, href=f"#{anchor}") for title, anchor in anchors.items()]
    return html.Nav(links, className="methods-contents", **{"aria-label": "On this page"})
