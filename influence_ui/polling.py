"""A part of a page that shows the results of jobs, and their progress until then."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dash import ALL, ClientsideFunction, Dash, Input, Output, ctx, dcc, html
from dash.development.base_component import Component

from influence_core.analyses import Analysis, Status, Task
from influence_core.analyses.cached_job import NotReady
from influence_core.analyses.schedule import Request, attend
from influence_core.errors import InfluenceError
from influence_ui.components import failed, notice, progress
from influence_ui.server import workspace

_PATIENCE = 0.4  # seconds, within which a job shows no progress bar


def pressed(kind: str) -> str | None:
    """'cancel' or 'retry'. A button that was only just drawn also triggers, but has no clicks."""
    trigger = ctx.triggered_id
    clicked = isinstance(trigger, dict) and kind in trigger and ctx.triggered[0]["value"]
    return trigger[kind] if clicked else None


def waiting(status: Status, kind: str) -> Component | None:
    """Progress or the reason for a stop, with a button whose id is {kind: action}."""
    if status.state == "running":
        return progress(status.share, status.message or "Starting", {kind: "cancel"})
    if status.done:
        return None
    return failed(status.message, {kind: "retry"}, cancelled=status.state == "cancelled")


def one_more(ticks: int | None, running: bool) -> int:
    """A timer's `max_intervals`, which allows one more poll after each answer.

    Dash discards an answer once a newer request has gone out. With a free-running timer, a server
    that is slower than the timer would never be heard.
    """
    return (ticks or 0) + 1 if running else 0


@dataclass(frozen=True)
class Slot:
    name: str

    @dataclass
    class Turn:
        """One answer to the browser. If a job is still running, the browser asks again."""

        kind: str
        pressed: str | None
        running: bool = False

        def ask(self, analysis: Analysis, task: Task, **arguments: Any) -> Status:
            status = attend(
                workspace(), analysis, Request(task, arguments), self.pressed, _PATIENCE
            )
            self.running |= status.state == "running"
            return status

        def waiting(self, status: Status) -> Component | None:
            return waiting(status, self.kind)

    def layout(self) -> Component:
        timer = dcc.Interval(id=f"{self.name}-poll", interval=300, max_intervals=0)
        return html.Div(
            [
                html.Div(id=self.name, className="stack slot"),
                timer,
                dcc.Store(id=f"{self.name}-press"),
            ]
        )

    def filled_by(self, app: Dash, *inputs: Any) -> Callable[[Callable[..., Any]], None]:
        """Decorates a function of a `Turn` and the inputs' values, which returns the content."""
        kind, poll = f"{self.name}-job", f"{self.name}-poll"

        press = f"{self.name}-press"

        # Apart from `answer`, which a button's coming and going would otherwise run again. In the
        # browser, since Dash would discard the server's answer when a poll redraws the button.
        app.clientside_callback(
            ClientsideFunction("polling", "notePress"),
            Output(press, "data"),
            Input({kind: ALL}, "n_clicks"),
            prevent_initial_call=True,
        )

        def register(fill: Callable[..., Any]) -> None:
            @app.callback(
                Output(self.name, "children"),
                Output(poll, "max_intervals"),
                Input(poll, "n_intervals"),
                Input(press, "data"),
                *inputs,
            )
            def answer(ticks: int, last: list[Any] | None, *values: Any) -> tuple[Any, int]:
                turn = Slot.Turn(
                    kind, last[0] if last and press in ctx.triggered_prop_ids.values() else None
                )
                try:
                    return fill(turn, *values), one_more(ticks, turn.running)
                except NotReady:  # the model has left the cache, and a worker is making it again
                    return progress(None, "Reading the file"), one_more(ticks, True)
                except InfluenceError as error:
                    return notice(str(error), "error"), 0

        return register
