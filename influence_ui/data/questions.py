"""The reader's questions and remarks. Only those that bear on the model are pressed."""

import json
from collections import defaultdict
from collections.abc import Collection, Sequence

from dash import html
from dash.development.base_component import Component

from influence_core.design.values import listing
from influence_core.tables import Answer, Note
from influence_core.tables.options import BY_COLUMN
from influence_ui.components import notice
from influence_ui.data.form import action, fold
from influence_ui.formatting import count

_FEW = 4  # notes that may stand open together
_MOST = 60  # drawn in one fold; a page of thousands would be slow


def questions(
    notes: Sequence[Note], used: Collection[str] | None, unfolded: Collection[str]
) -> list[Component]:
    """`used` are the model's columns, or None if there is no model yet."""
    asked = [note for note in notes if note.answers]
    by_column = [note for note in asked if note.column is not None]
    if used is None:
        others, about = by_column * (len(by_column) > _FEW), "single columns"
    else:
        others = [note for note in by_column if note.column not in used]
        about = "columns that the model does not use"
    shown = _asked([note for note in asked if note not in others], "warning", unfolded)
    if others:
        title = f"{count(len(others), 'question')} about {about}"
        text = "A question that is left open comes back with any model that uses its column."
        inner = [html.P(text, className="help"), *_asked(others, "info", unfolded)]
        shown.append(fold(title, "questions", unfolded, *inner))
    remarks = [notice(note.text) for note in notes if not note.answers]
    if len(remarks) > _FEW:
        title = f"{len(remarks):,} notes on how the file was read"
        return [*shown, fold(title, "notes", unfolded, *_first(remarks))]
    return shown + remarks


def _asked(notes: Sequence[Note], kind: str, unfolded: Collection[str]) -> list[Component]:
    """Many questions that have the same answers become one."""
    alike = defaultdict(list)
    for note in notes:
        alike[frozenset(map(_meaning, note.answers))].append(note)
    shown = []
    for group in alike.values():
        singles = [_question(note.text, [note], kind) for note in group[: _MOST + 1]]
        if len(group) == 1 or len(notes) <= _FEW:
            shown += singles
            continue
        names = listing(dict.fromkeys(note.column or "the file" for note in group), 6)
        text = f"{len(group):,} questions of one kind, about {names}. The first:\n{group[0].text}"
        name = "-".join([kind, *sorted(answer.label for answer in group[0].answers)])
        shown += [
            _question(text, group, kind),
            fold("Answer them one by one", name, unfolded, *_first(singles)),
        ]
    return shown


def _meaning(answer: Answer) -> str:
    """What an answer shares with its like in another column's question."""
    return answer.label if set(answer.changes) <= set(BY_COLUMN) else json.dumps(answer.changes)


def _question(text: str, notes: Sequence[Note], kind: str) -> Component:
    buttons = [
        action(
            answer.label if len(notes) == 1 else f"{answer.label} (all {len(notes):,})",
            changes=[
                a.changes for n in notes for a in n.answers if _meaning(a) == _meaning(answer)
            ],
        )
        for answer in notes[0].answers
    ]
    answers = html.Div(buttons, className="row data-answers")
    return notice(text, "warning" if kind == "warning" else "info", action=answers)


def _first(shown: list[Component]) -> list[Component]:
    more = html.P(f"These are the first {_MOST}.", className="help")
    return shown if len(shown) <= _MOST else [*shown[:_MOST], more]
