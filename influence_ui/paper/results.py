"""The jobs behind the Paper page, and its table as assets/paper.js draws it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

from influence_core.analyses import Analysis, Status, batch, papers, tasks
from influence_core.analyses.description import choices_of
from influence_core.analyses.schedule import Request
from influence_core.conclusions.checked import CheckedModel
from influence_core.conclusions.paper import Member, Paper, Row, default_name
from influence_core.design.wording import counted
from influence_core.errors import FormulaError
from influence_core.tables.saved.file import SINGLE
from influence_ui.paper.gathered import Gathered

# It fits for itself, so that a member is one job, which needs no poll between its steps.
_CHECK = replace(tasks.checked, needs_fit=False)
_PATIENCE = 0.5  # seconds for which an answer waits for the jobs


@dataclass(frozen=True)
class Results:
    gathered: Gathered
    marked: dict[int, Status]  # by place, the check of each member that has an analysis
    every: dict[int, Status]  # that of all its effects, for those that list them too

    @classmethod
    def of(cls, gathered: Gathered, expanded: Collection[str], pressed: str | None) -> "Results":
        usable = {p: a for p, a in enumerate(gathered.analyses) if isinstance(a, Analysis)}
        wider = [p for p in usable if gathered.entries[p].focus and gathered.keys[p] in expanded]
        asked = [(p, gathered.entries[p].focus) for p in usable] + [(p, ()) for p in wider]
        jobs = [
            (usable[place], Request(_CHECK, {"focus": focus, "confidence": gathered.confidence}))
            for place, focus in asked
        ]
        found = batch.advance(gathered.space, jobs, pressed, _PATIENCE)
        marked, every = zip(usable, found, strict=False), found[len(usable) :]
        return cls(gathered, dict(marked), dict(zip(wider, every, strict=True)))

    @property
    def status(self) -> Status:
        return batch.overall([*self.marked.values(), *self.every.values()], "Checking the models")

    def paper(self) -> Paper:
        members = []
        for place, analysis in enumerate(self.gathered.analyses):
            status = self.marked.get(place) or Status("failed", message=str(analysis))
            # A formula's error also points into it, which needs type of a fixed width.
            reason = status.error.reason if isinstance(status.error, FormulaError) else None
            failure = reason or status.message if status.state == "failed" else ""
            checked = status.value or self.every.get(place, status).value
            name = name_of(self.gathered, place, checked.response if checked else None)
            source = papers.data_key(analysis) if isinstance(analysis, Analysis) else ""
            members.append(Member(name, status.value, failure, source))
        return Paper(tuple(members), self.gathered.confidence)

    def table(self, paper: Paper) -> dict[str, Any]:
        heads = {
            "title": "Effect",
            "estimate": f"Estimate ({paper.confidence:.0%} CI)",
            "p": "p",
            "range": "Range, one unit left out",
            "finding": "Finding",
            "units": "Units",
        }
        return {"heads": heads, "models": [self._model(*each) for each in enumerate(paper.members)]}

    def _model(self, place: int, member: Member) -> dict[str, Any]:
        entry, status = self.gathered.entries[place], self.marked.get(place)
        rows = {row.key: row for row in member.rows}
        if every := self.every.get(place):
            rows = {row.key: row for row in Member("", every.value).rows} | rows
        notes = [member.failure] if member.failure else []
        if member.checked:
            notes += [f"The fit gives no test of {name}." for name in member.checked.untested]
        elif status and not (notes or rows):
            notes = [status.message or "Starting" if status.state == "running" else "Not checked."]
        return {
            "key": self.gathered.keys[place],
            "name": member.name,
            "analysis": entry.analysis if status and not member.failure else None,
            "levels": _levels(member.checked or (every.value if every else None)),
            "facts": self._facts(place),
            "query": self._query(place) if status else None,
            "rows": [self._row(place, row) for row in rows.values()],
            "notes": notes,
            "failed": bool(member.failure),
            "starred": any(key in rows for key in entry.focus),
            "expanded": place in self.every,
        }

    def _row(self, place: int, row: Row) -> dict[str, Any]:
        return vars(row) | {
            "status": row.status.value,
            "marked": row.key in self.gathered.entries[place].focus,
            "query": self._query(place, row.key, row.level),
        }

    def _query(self, place: int, *shown: str) -> str:
        return "?" + self.gathered.visit(place, *shown).link("explore").partition("?")[2]

    def _facts(self, place: int) -> str:
        analyses, saved = self.gathered.analyses, self.gathered.entries[place].saved
        facts = [saved] * (saved not in ("", SINGLE))
        if isinstance(analysis := analyses[place], Analysis):
            choices = choices_of(analysis)
            facts += [choices.formula, *choices.estimator, *choices.qualifiers]
            facts += [analysis.upload.name] * (len(_file_names(analyses)) > 1)
        return " · ".join(facts)


def _levels(checked: CheckedModel | None) -> dict[str, str]:
    """By level, its units in the user's words: '58 countries'."""
    if not (checked and checked.effects):
        return {}
    findings = sorted(checked.effects[0].effect.findings, key=lambda finding: finding.count)
    with checked.words.in_use():
        return {finding.level: counted(finding.count, finding.level) for finding in findings}


def _file_names(analyses: Sequence[Analysis | str]) -> list[str]:
    return list(dict.fromkeys(a.upload.name for a in analyses if isinstance(a, Analysis)))


def name_of(gathered: Gathered, place: int, response: str | None = None) -> str:
    """Until a member is checked, its response is known only as the formula spells it."""
    analysis, saved = gathered.analyses[place], gathered.entries[place].saved or None
    if isinstance(analysis, str):
        return default_name(saved, "", place)
    spelled = analysis.formula.partition("~")[0].strip()
    return analysis.words.model or default_name(saved, response or spelled, place)
