"""The models that R has saved in an uploaded file: open one, or read why it cannot be fitted."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import dash_mantine_components as dmc
from dash import html
from dash.development.base_component import Component

from influence_core.analyses import Analysis, Status, tasks
from influence_core.conclusions.description import Choices
from influence_core.errors import DataError
from influence_core.models.options import ModelOptions
from influence_core.saved_models import Listed
from influence_core.tables import ReadOptions, describe
from influence_core.tables.description import SavedFit
from influence_core.tables.saved.file import SINGLE
from influence_ui.components import card, folded, progress
from influence_ui.data.reading import reading_view
from influence_ui.data.start import drop_zone
from influence_ui.data.state import Request
from influence_ui.formatting import count
from influence_ui.navigation import navigate
from influence_ui.polling import Slot
from influence_ui.server import workspace

OPEN, GATHER = "data-open-model", "data-gather-models"
_SHOWN = 12


def of_file(analysis: Analysis) -> Analysis:
    """Without any choices, so that all analyses of a file share one list of its models."""
    return Analysis(analysis.upload, ReadOptions(), "", ModelOptions(), ())


def open_model(analysis: Analysis, saved: SavedFit, replace: bool = False) -> None:
    reading, options = ReadOptions(model=saved.name), ModelOptions(**saved.options)
    opened = workspace().create(analysis.upload, reading, saved.formula, options)
    workspace().ask(opened, tasks.fit)  # it runs while the page changes
    navigate("explore", reset=True, replace=replace, analysis=opened.id)


def list_or_table(
    slot: Slot.Turn, analysis: Analysis, status: Status, kept: dict[str, Any] | None
) -> Any:
    """The file's saved models, its table, or both. `status` is that of reading the table."""
    models: tuple[Listed, ...] = ()
    if not status.done or describe(status.value).format == "R":
        listing = slot.ask(of_file(analysis), tasks.saved_models)
        if listing.state == "running":
            return card("Looking for saved models", slot.waiting(listing))
        models = listing.value or ()
        if not status.done and isinstance(listing.error, DataError):
            status = listing  # of the data file that was dropped for its models, if there is one
    # A table within a model that was saved by itself, such as lme's data, is not the file's.
    only_models = not status.done or [model.name for model in models] == [SINGLE]
    if models and only_models and analysis.reading == ReadOptions() and not analysis.formula:
        if len(models) == 1 and (saved := models[0].saved) and not saved.substitute:
            open_model(analysis, saved, replace=True)
            return card("Refitting your model", progress(None, "Starting"))
        return model_list(analysis, models)
    # A new key gives new widgets, which hold nothing of discarded edits.
    key = str((kept or {}).get("nonce"))
    view = html.Div(reading_view(analysis, status, kept), key=key, className="stack data-view")
    if models and not analysis.formula:
        begun = analysis.reading != ReadOptions() or bool(Request.of(kept).edits)
        view = folded("Or start from the file's table of data", view, open=begun)
    return [model_list(analysis, models), view]


def model_list(analysis: Analysis, models: Sequence[Listed]) -> Component | None:
    """Folded once the analysis has a model, and left out if that is the file's only one."""
    others = [model for model in models if model.name != analysis.reading.model]
    if not others:
        return None
    entries = [_entry(model) for model in sorted(others, key=lambda model: model.saved is None)]
    if len(entries) > _SHOWN + 1:
        entries[_SHOWN:] = [folded(count(len(entries) - _SHOWN, "more model"), *entries[_SHOWN:])]
    parts: list[Any] = [html.Div(id=OPEN, className="stack"), html.Div(entries)]
    if any(model.needs_data for model in others):
        kinds = "The table that the model was fitted to, as it was then."
        parts.append(drop_zone("Drop the model's data here", kinds, models_of=analysis.id))
    gather = None
    if len(models) > 1 and any(model.saved and not model.saved.substitute for model in models):
        label = "both" if len(models) == 2 else f"all {len(models):,}"
        gather = dmc.Button(f"Check {label} as one paper", id={GATHER: "all"})
    if analysis.formula:
        title = f"{count(len(others), 'other saved model')} in this file"
        return folded(title, *parts, html.Div(gather, className="row"))
    choice = "Open one to refit it and see what its conclusions rest on."
    return card(
        f"This file holds {count(len(others), 'saved model')}",
        *parts,
        help=choice if len(others) > 1 and any(model.saved for model in others) else "",
        actions=gather,
        id="data-models",
    )


def _entry(model: Listed) -> Component:
    heading = [html.Strong(model.name)]
    if (saved := model.saved) is None:
        lines, button = [html.P(model.reason, className="help")], None
    else:
        options = dataclasses.replace(ModelOptions(**saved.options), points=None)  # too fine here
        choices = Choices(saved.formula, options)
        facts = [saved.package, count(saved.rows, "row")]
        facts += [] if saved.substitute else choices.estimator
        heading.append(html.Span(" · ".join(facts), className="help"))
        lines = [html.P(html.Code(saved.formula))]
        label = "Fit the likelihood model" if saved.substitute else "Open"
        if saved.substitute:
            lines.append(html.P(saved.substitute, className="help"))
        button = dmc.Button(
            label,
            id={OPEN: model.name},
            variant="default" if saved.substitute else "light",
            **{"aria-label": f"{label}: {model.name}"},
        )
    described = html.Div([html.Div(heading, className="row"), *lines])
    return html.Div([described, button], className="recent-entry")
