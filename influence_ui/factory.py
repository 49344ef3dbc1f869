"""Build the Dash app from the shell and the files in pages/.

A page is a module with `layout(address)`, called when the page or the analysis changes, and
`register(app)`, which adds its callbacks. Nothing is global, so one process can hold many apps.
"""

import importlib.util
from pathlib import Path
from types import ModuleType
from typing import Any
from urllib.parse import quote

from dash import Dash, Input, Output, html, set_props

from influence_core.analyses import NotFound
from influence_core.errors import DamageError, InfluenceError
from influence_ui import server, sharing, shell
from influence_ui.address import HOME, Address
from influence_ui.components import empty_state, link_button, words
from influence_ui.conclusions import banner
from influence_ui.media_types import set_media_type
from influence_ui.navigation import ADDRESS_STATE

_INDEX = """<!DOCTYPE html>
<html lang="en">
<head>{%metas%}<title>{%title%}</title>
<link rel="icon" type="image/svg+xml" href="ICON">{%css%}</head>
<body>{%app_entry%}<div hidden><input type="file" id="data-file" aria-label="Data file">
{%config%}{%scripts%}{%renderer%}</div></body>
</html>"""


def create_app() -> Dash:
    """The dashboard, with its routes and guards, as the environment's settings ask."""
    app = build(server=server.create_server(), **server.dash_options())
    server.attach(app)
    return app


def build(**dash_options: Any) -> Dash:
    app = Dash(
        __name__,
        title=shell.TITLE,
        update_title=None,
        assets_folder=str(_folder("assets")),
        use_pages=False,
        suppress_callback_exceptions=True,
        on_error=_show_damage,
        **dash_options,
    )
    app.server.after_request(set_media_type)
    # Inline, since browsers ask for an icon's address again whenever the page's own changes.
    icon = quote((_folder("assets") / "icons/logo.svg").read_bytes())
    app.index_string = _INDEX.replace("ICON", f"data:image/svg+xml,{icon}")
    pages = {key: _load_page(key) for key in shell.PAGES}
    web = app.server.extensions.get("influence.settings")
    password = bool(web and web.password)
    app.layout = shell.layout(
        sharing.share_button(), banner.layout(), words.layout(), password=password
    )
    for part in (shell, sharing, banner, words, *pages.values()):
        part.register(app)

    @app.callback(Output(shell.CONTENT, "children"), Input(shell.ROUTE, "data"), ADDRESS_STATE)
    def show_page(route: dict[str, str] | None, address: str | None) -> Any:
        if route is None:
            return None
        home = link_button("Go to the first page", app.get_relative_path("/"))
        page = pages.get(route["page"] or HOME)
        if page is None:
            return empty_state(
                "There is no such page", "Check the link for a slip.", home, page=True
            )
        try:
            # A new key gives new components: a store would otherwise keep the last page's data.
            return html.Div(page.layout(Address.parse(address)), key=repr(route), className="view")
        except NotFound:
            return sharing.missing_page()
        except DamageError as error:
            return sharing.damaged_page(error)
        except InfluenceError as error:
            return empty_state("This view cannot be opened", str(error), home, page=True)

    return app


def _show_damage(error: Exception) -> None:
    """Any callback of an open page may be the first to meet damage."""
    if not isinstance(error, DamageError):
        raise error
    set_props(shell.CONTENT, {"children": sharing.damaged_page(error)})


def _load_page(key: str) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"pages.{key}", _folder("pages") / f"{key}.py")
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _folder(name: str) -> Path:
    """A wheel holds pages/ and assets/ inside this package; a checkout holds them beside it."""
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parent / name
