"""What the address asks of the Conclusions page, checked against the model."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any
from urllib.parse import urlencode

from dash.exceptions import PreventUpdate

from influence_core.analyses import Analysis, Status, Workspace, tasks
from influence_core.conclusions.changes import default_coefficient
from influence_core.conclusions.focus import default_focus
from influence_core.conclusions.overview import fragile_first
from influence_core.design import units_for
from influence_core.errors import InfluenceError
from influence_core.inference.hypothesis import Hypothesis
from influence_core.inference.selection import select_one
from influence_core.models.summary import ModelSummary
from influence_ui.address import Address
from influence_ui.explore.selection import Picked
from influence_ui.explore.view import View, read_view
from influence_ui.server import workspace

MOST_TESTS = 12
_LONGEST = 3000  # characters of the tests in a link; servers refuse requests of about 4,000


@dataclass(frozen=True)
class Question:
    """Tests are held as their keys, since a link may name one that cannot be read or made."""

    space: Workspace
    address: Address
    analysis: Analysis
    model: ModelSummary
    view: View  # Explore's choices, which the report follows

    @classmethod
    def of(cls, text: str | None) -> "Question":
        """The fit must be done. The analysis's words are in use for the rest of the callback."""
        if not text:
            raise PreventUpdate
        space, address = workspace(), Address.parse(text)
        analysis = space.analysis(address.analysis or "")
        model = space.summary(analysis)
        space.words(analysis).use()
        return cls(space, address, analysis, model, read_view(address, model))

    @property
    def confidence(self) -> float:
        return self.view.confidence

    @property
    def scope(self) -> dict[str, Any]:
        return {"level": self.view.level, "confidence": self.confidence}

    @property
    def arguments(self) -> dict[str, Any]:
        return self.scope | {"test": self.key}

    @cached_property
    def overview(self) -> Status:
        """The findings of every term and coefficient at the level on view."""
        return self.space.ask(self.analysis, tasks.findings, wait=0.2, **self.scope)

    @property
    def kept(self) -> list[str]:
        """The tests that the user has asked for. `coefficient` is an older way to ask for one."""
        name = self.address.get("coefficient")
        keys = [*([Hypothesis.of(name).key] if name else []), *self.address.get_all("test")]
        return list(dict.fromkeys(filter(None, keys)))[:MOST_TESTS]

    @property
    def marked(self) -> list[str]:
        return [test.key for test in self.view.focus]

    @cached_property
    def chosen(self) -> str | None:
        """The open test, or the first that the model has; a changed model may lack some."""
        usable = (key for key in (*self.kept, *self.marked) if self.applies(key))
        return self.address.get("open") or next(usable, next(iter(self.kept), None))

    def applies(self, key: str) -> bool:
        try:
            select_one(self.model.design, **Hypothesis.from_key(key).selectors)
        except InfluenceError:
            return False
        return True

    @property
    def undecided(self) -> bool:
        """Whether the overview has yet to say which test is open."""
        return self.chosen is None and self.overview.state == "running"

    @cached_property
    def key(self) -> str:
        """The open test: the one chosen, or the most fragile, or the first after the intercept."""
        if self.chosen:
            return self.chosen
        if self.overview.done:
            usual = set(default_focus(self.model.design))
            for finding in fragile_first(self.overview.value):
                if len(finding.changers) and finding.hypothesis in usual:
                    return finding.hypothesis.key
        return Hypothesis.of(default_coefficient(self.model)).key

    @property
    def test(self) -> Hypothesis:
        return Hypothesis.from_key(self.key)

    @property
    def listed(self) -> list[str]:
        """Every test that the page lists and the report holds."""
        return list(dict.fromkeys([*self.marked, *self.kept, self.key]))

    @property
    def held(self) -> dict[str, Any]:
        """The change of address that keeps this test open when another becomes the most fragile."""
        return {} if self.chosen or not self.overview.done else {"open": self.key}

    def opening(self, key: str) -> dict[str, Any]:
        """The changes of address that open a test, and keep it if there is room."""
        keys = list(dict.fromkeys([*self.kept, key]))
        room = len(keys) <= MOST_TESTS and len(urlencode({"test": keys}, True)) <= _LONGEST
        return {"test": keys if room else self.kept, "open": key, "coefficient": None}

    def removing(self, key: str) -> dict[str, Any]:
        keys = [other for other in self.kept if other != key]
        still = self.chosen if self.chosen != key else keys[-1] if keys else None
        return {"test": keys, "open": still, "coefficient": None}

    @property
    def picked(self) -> Picked | None:
        return Picked.find(self.address.selection, partial(units_for, self.model.design))
