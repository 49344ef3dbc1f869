"""The dashboard, the command line and the figures. Importing this package does not import Dash."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from influence_core.api import Fit
    from influence_core.diagnostics.calibration import Calibration
    from influence_core.diagnostics.local import LocalInfluence

__all__ = ["plot", "write_figure", "write_report", "write_supplement"]


def plot(
    fit: "Fit",
    level: str | None = None,
    *,
    kind: str = "index",
    scheme: "str | LocalInfluence | None" = None,
    measures: Sequence[str] | None = None,
    calibration: "Calibration | None" = None,
    order: str = "id",
    colour: str | None = None,
    versions: Sequence[str] | None = None,
    focus: Sequence[str] | None = None,
) -> "Figure":
    """One of the Explore page's plots, as a Plotly figure.

    kind: "index", "approximations" (of one measure, against its actual value), "residuals"
        (against leverage, by row), "effects" (the level's predicted random effects),
        "eigenvalues" or "influence_graph".
    scheme: a perturbation scheme, or a result of `fit.local_influence`.
    measures: the index plots to draw, such as ["cook_beta", "covratio"]; by default the main ones.
    calibration: a result of `fit.calibrate`, whose envelopes replace the rules of thumb.
    order: of the units in index plots: "id", "value", "size", a measure or a column of the data.
    colour: a column of the data, which gives the units their colour and shape.
    versions: those to draw of "actual", "type1", "type2" and "onestep"; by default all.
    focus: terms or coefficients, whose results without each unit become the first index plots.
    """
    from influence_core.numerics.guard import guarded
    from influence_ui.figures.notebook import draw

    choices = (scheme, measures, calibration, order, colour, versions, focus)
    with fit._words.in_use():
        return guarded(draw)(fit, level, kind, *choices)


def write_figure(
    fit: "Fit",
    path: str | os.PathLike[str],
    effect: str | Mapping[str, Any],
    level: str | None = None,
    columns: int = 1,
    confidence: float = 0.95,
) -> None:
    """Draw an effect without each unit, for print, into a .pdf, .svg or .png file (300 dpi).

    effect: a term or coefficient, or the keywords of one test, such as {"contrast": "B2 - B1"}.
    level: whose units are left out; by default the first grouping factor, or else the rows.
    columns: 1 for a width of 85 mm, or 2 for 175 mm.
    """
    from influence_core.numerics.guard import guarded
    from influence_ui.figures.printed import check_size
    from influence_ui.reporting.effect import check_figure_target, figure_of
    from influence_ui.reporting.files import save

    target = check_figure_target(path)
    check_size(columns)
    figure = guarded(figure_of)(fit, effect, level, confidence)
    save(figure.as_bytes(target.suffix.lower()[1:], columns), target)


def write_report(
    fit: "Fit",
    path: str | os.PathLike[str],
    level: str | None = None,
    *,
    coefficient: str | None = None,
    scheme: "str | LocalInfluence | None" = None,
    calibration: "Calibration | None" = None,
    confidence: float = 0.95,
    term: str | None = None,
    contrast: str | None = None,
    pairs: str | None = None,
    slope: str | None = None,
    pair: str | None = None,
    against: "str | Fit | None" = None,
    anova: str | None = None,
    focus: Sequence[str] | None = None,
) -> None:
    """Write the Conclusions page's report to an .html or .docx file, or its tables to .xlsx.

    It has a section for each test named by `coefficient`, `term`, `contrast`, `pairs` and
    `against`, which are as in `fit.test` and may be combined. By default, it has one for the first
    predictor's first coefficient. The findings are as in `fit.review`, and each test in `focus`
    has a section too.
    """
    from influence_core.conclusions.focus import focused
    from influence_core.numerics.guard import numerical_guard
    from influence_ui.reporting import files, questions
    from influence_ui.reporting.contents import gather

    target, source = files.check_target(path), files.frame_source(fit.data)
    selectors = {"coefficient": coefficient, "term": term, "contrast": contrast}
    selectors |= {"pairs": pairs, "slope": slope, "pair": pair, "anova": anova}
    with numerical_guard(), fit._words.in_use():
        texts = fit._texts(selectors | {"against": against})
        marked = focused(fit.model.design, focus, fit._texts)
        asked = questions.hypotheses(fit.model, texts, confidence, marked)
        files.write(
            gather(fit, source, level, asked, scheme, calibration, confidence, marked), target
        )


def write_supplement(
    fits: "Fit | Iterable[Fit] | Mapping[str, Fit]",
    path: str | os.PathLike[str],
    level: str | None = None,
    *,
    focus: Sequence[str] | None = None,
    confidence: float = 0.95,
) -> str:
    """Write the supplement for a referee to a .docx or .html file.

    It returns the sentences for the reply letter.

    fits: a fit, several, or a dictionary of them by name, as `read_fits` gives.
    level: the units that are left out; by default, those of every grouping factor.
    focus: the terms or coefficients that the paper is about. Each model takes those that it has,
        or all of its own if it has none of them.
    """
    from influence_core.api.papers import named_fits, paper_of
    from influence_core.numerics.guard import numerical_guard
    from influence_core.tables import describe
    from influence_ui.reporting import files

    target, named = files.check_target(path, "supplement"), named_fits(fits)
    files.spare((describe(fit.data).path for _, fit in named), target, "supplement")
    with numerical_guard():
        paper = paper_of(named, focus, level, confidence)
        files.write_supplement(paper, target)
        return paper.reply
