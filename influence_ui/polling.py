"""A part of a page that shows the results of jobs, and their progress until then."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dash import Dash, Input, Output, ctx, dcc, html
from dash.development.base_component import Component

from influence_core.analyses import Analysis, Status, Task
from influence_core.analyses.cached_job import NotReady
from influence_core.analyses.schedule import Request, attend
from influence_core.errors import InfluenceError
from influence_ui.components import failed, notice, progress
from influence_ui.server import workspace

_PATIENCE = 0.4  # seconds, within which a job shows no progress bar


def pressed(name: str, last: list[Any] | None) -> str | None:
    """'cancel' or 'retry', if a click on a button of the kind `{name}-job` set off this callback.

    `last` is what assets/polling.js has put into the store `{name}-press`.
    """
    return last[0] if last and f"{name}-press" in ctx.triggered_prop_ids.values() else None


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

        def register(fill: Callable[..., Any]) -> None:
            @app.callback(
                Output(self.name, "children"),
                Output(poll, "max_intervals"),
                Input(poll, "n_intervals"),
                Input(f"{self.name}-press", "data"),
                *inputs,
            )
            def answer(ticks: int, last: list[Any] | None, *values: Any) -> tuple[Any, int]:
                turn = Slot.Turn(kind, pressed(self.name, last))
                try:
                    return fill(turn, *values), one_more(ticks, turn.running)
                except NotReady:  # the model has left the cache, and a worker is making it again
                    return progress(None, "Reading the file"), one_more(ticks, True)
                except InfluenceError as error:
                    return notice(str(error), "error"), 0

        return register
