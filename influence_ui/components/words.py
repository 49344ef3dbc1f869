"""The pencil beside a word, and the small form that it opens on any page.

assets/words.js answers the pencils. Saving makes a new version of the analysis, which differs only
in its words, so nothing is computed again.
"""

import json
import secrets
from typing import Any

import dash_mantine_components as dmc
from dash import ALL, ClientsideFunction, Dash, Input, Output, State, ctx, dcc, html, set_props
from dash.development.base_component import Component

from influence_core.design.nouns import plural_of
from influence_core.errors import InfluenceError
from influence_ui.address import Address
from influence_ui.components.blocks import icon
from influence_ui.components.states import notice
from influence_ui.components.word_fields import Field, fields_for, with_entries
from influence_ui.navigation import ADDRESS_STATE, navigate
from influence_ui.server.context import workspace

# After a pencil that names its own analysis, this store gets {"old": id, "new": id}, and the page
# must put the one in the place of the other. Any other pencil changes the address.
RENAMED = "words-renamed"
_ASKED, _FORM, _ENTERED, _ERROR, _DONE, _FIELD, _TYPED = (
    f"words-{name}" for name in ("asked", "form", "entered", "error", "done", "field", "typed")
)


def pencil(
    label: str,
    *,
    level: str | None = None,
    test: str | None = None,
    model: bool = False,
    analysis: str | None = None,
) -> Component:
    """For the units of a `level`, the variables of the `test` with this key, or the model's name.

    A level of "" is the one on view. The `analysis` is by default that of the address.
    """
    asked = {"level": level, "test": test, "model": model, "analysis": analysis}
    data: dict[str, Any] = {"data-words": json.dumps(asked), "aria-label": label}
    return html.Button(icon("pencil"), className="pencil", title=label, **data)


def layout() -> Component:
    name: dict[str, Any] = {"aria-label": "Your words"}
    stores = (dcc.Store(id=store) for store in (_ASKED, _ENTERED, _DONE, RENAMED))
    form = html.Div(id=_FORM)
    return html.Div([*stores, html.Div(form, id="words-popover", role="dialog", **name)])


def register(app: Dash) -> None:
    @app.callback(
        Output(_FORM, "children"), Input(_ASKED, "data"), ADDRESS_STATE, prevent_initial_call=True
    )
    def show(asked: dict[str, Any] | None, address: str | None) -> Any:
        if not asked:
            return None
        try:
            fields = _fields(asked, Address.parse(address))
        except InfluenceError as error:
            return notice(str(error), "error")
        save = html.Button("Save", className="button small primary")
        hint = html.Span("An empty field keeps the default.", className="help")
        parts = [*map(_input, fields), html.Div(id=_ERROR), html.Div([save, hint], className="row")]
        return html.Div(parts, key=asked["nonce"], className="words-fields")

    @app.callback(
        Input(_ENTERED, "data"),
        State({_FIELD: ALL, _TYPED: "labels"}, "value"),
        State(_ASKED, "data"),
        ADDRESS_STATE,
        prevent_initial_call=True,
    )
    def save(entered: dict[str, Any], _: Any, asked: dict[str, Any], address: str) -> None:
        chosen = ((state["id"], state.get("value")) for state in ctx.states_list[0])
        entries = [
            (json.loads(name[_FIELD]), value) for name, value in (*entered["texts"], *chosen)
        ]
        space = workspace()
        try:
            old = space.analysis(asked["analysis"] or Address.parse(address).analysis or "")
            new = space.branch(old, words=with_entries(old.words, entries))
        except InfluenceError as error:
            set_props(_ERROR, {"children": notice(str(error), "error")})
            return
        set_props(_DONE, {"data": secrets.token_hex(4)})
        if asked["analysis"]:
            set_props(RENAMED, {"data": {"old": old.id, "new": new.id}})
        else:
            navigate(analysis=new.id)

    @app.callback(
        Output({_FIELD: ALL, _TYPED: "plural"}, "placeholder"),
        Input({_FIELD: ALL, _TYPED: "singular"}, "value"),
        State({_FIELD: ALL, _TYPED: "singular"}, "placeholder"),
        prevent_initial_call=True,
    )
    def guess_plural(typed: list[str | None], defaults: list[str]) -> list[str]:
        pairs = zip(typed, defaults, strict=True)
        return [plural_of((word or "").strip() or default) for word, default in pairs]

    app.clientside_callback(
        ClientsideFunction("words", "close"), Input(_DONE, "data"), prevent_initial_call=True
    )


def _fields(asked: dict[str, Any], address: Address) -> list[Field]:
    space = workspace()
    analysis = space.analysis(asked["analysis"] or address.analysis or "")
    level = asked["level"] if asked["level"] != "" else address.level or ""
    return fields_for(space, analysis, level, asked["test"], asked["model"])


def _input(field: Field) -> Component:
    name = {_FIELD: json.dumps(field.path), _TYPED: field.path[0]}
    common: dict[str, Any] = {"id": name, "label": field.label, "placeholder": field.default}
    if field.choices is None:
        look = "words-level" * (field.path[0] == "levels")
        return dmc.TextInput(value=field.value, size="xs", className=look, **common)
    return dmc.Select(
        value=field.value or None,
        data=list(field.choices),
        size="xs",
        searchable=True,
        clearable=True,
        clearButtonProps={"aria-label": "Label by id"},
        limit=200,
        comboboxProps={"withinPortal": False},  # or it would lie under the popover
        **common,
    )
