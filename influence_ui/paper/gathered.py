"""The paper that an address asks for, and the addresses that lead from it to its models."""

from dataclasses import dataclass
from functools import cached_property

from influence_core.analyses import Analysis, NotFound, Workspace, papers
from influence_core.analyses.records import Entry, fingerprint
from influence_ui.address import PAPER, Address
from influence_ui.explore.view import CONFIDENCES


@dataclass(frozen=True)
class Gathered:
    space: Workspace
    address: Address
    stored: Analysis | None  # None for the current analysis alone
    entries: tuple[Entry, ...]

    @classmethod
    def of(cls, space: Workspace, address: Address) -> "Gathered":
        if paper_id := address.get(PAPER):
            stored = papers.load(space, paper_id)
            return cls(space, address, stored, stored.members)
        if not (analysis := space.analysis(address.analysis or "")).formula:
            raise NotFound("These data have no model yet. Choose one on the Model page.")
        entry = papers.entry_for(space, analysis, address.get_all("focus"))
        return cls(space, address, None, (entry,))

    @cached_property
    def analyses(self) -> list[Analysis | str]:
        """Of each entry, or the reason why it has none."""
        return [papers.opened(self.space, entry) for entry in self.entries]

    @cached_property
    def keys(self) -> list[str]:
        """What the browser calls each member. It outlasts new stars, words and places."""
        keys = [
            fingerprint(entry.analysis, entry.saved) if isinstance(a, str) else papers.model_key(a)
            for entry, a in zip(self.entries, self.analyses, strict=True)
        ]
        # In a shared or downloaded copy, members that differed can be alike.
        return [key + "+" * keys[:place].count(key) for place, key in enumerate(keys)]

    @property
    def confidence(self) -> float:
        asked = self.address.get("confidence")
        return float(asked if asked and asked in CONFIDENCES else next(iter(CONFIDENCES)))

    @cached_property
    def outsider(self) -> Analysis | None:
        """The model that the user has come from, if the paper does not have it."""
        if not (self.stored and self.address.analysis):
            return None
        found = papers.opened(self.space, Entry(self.address.analysis))
        if isinstance(found, str) or not found.formula or papers.model_key(found) in self.keys:
            return None
        return found

    def home(self, paper: Analysis) -> Address:
        """The one link of a version of this paper."""
        return Address().changed(paper=paper.id, confidence=self.address.get("confidence"))

    def visit(self, place: int, test: str | None = None, level: str | None = None) -> Address:
        """The view of a member with its stars, and with this `test` marked and first."""
        entry = self.entries[place]
        focus = list(dict.fromkeys([*filter(None, [test]), *entry.focus]))
        view = self.address
        if self.stored:
            shown = None if test in entry.focus else test
            view = self.home(self.stored).changed(member=entry.analysis, shown=shown)
        return view.changed(
            analysis=entry.analysis, focus=focus, level=level or view.level, open=test
        )
