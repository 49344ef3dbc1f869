"""Two or three plain sentences on which units stand out, on what, and by how much."""

from collections.abc import Mapping, Sequence

import numpy as np

from influence_core.design.wording import plural, unit_name
from influence_core.diagnostics.flags import PanelFlags
from influence_core.measures import Rule

_NAMED = 3
# The root of these distances is a move in standard errors.
_MOVES = {"cook_beta": "the fixed effects", "cook_theta": "the variances"}


def summarise(
    verdicts: Mapping[str, PanelFlags],
    labels: np.ndarray,
    level: str,
    elsewhere: Sequence[tuple[Mapping[str, PanelFlags], np.ndarray, str]] = (),
) -> list[str]:
    """A sentence for each of the first two main distances, and one for the other main panels.

    `elsewhere` holds the verdicts, labels and level of panels whose units are different ones.
    """
    main = [v for v in verdicts.values() if v.main and np.isfinite(v.values).any()]
    distances = [v for v in main if v.panel.rule is Rule.DISTANCE][:2]
    sentences = [_distance_sentence(verdict, labels, level) for verdict in distances]
    if len(distances) == 2 and np.array_equal(distances[0].flagged, distances[1].flagged):
        sentences[1] = _distance_sentence(distances[1], labels, level, again=True)
    others = [
        f"{_names(verdict, ids, at)} on {_lower(verdict.panel.label)}"
        for found, ids, at in ((verdicts, labels, level), *elsewhere)
        for verdict in found.values()
        if verdict.main
        and verdict.flagged.any()
        and not any(verdict is other for other in distances)
    ]
    if others:
        sentences.append(f"{'Also worth' if distances else 'Worth'} a look: {'; '.join(others)}.")
    return sentences or ["No unit stands out."]


def _distance_sentence(
    verdict: PanelFlags, labels: np.ndarray, level: str, *, again: bool = False
) -> str:
    """`again` if the sentence before it names the same units."""
    panel, count = verdict.panel, int(verdict.flagged.sum())
    candidates = np.where(verdict.flagged, verdict.sizes, np.nan) if count else verdict.sizes
    top = int(np.argmax(np.nan_to_num(candidates, nan=-np.inf)))
    value, name = verdict.sizes[top], unit_name(level, labels[top])
    subject = _MOVES.get(panel.key, _lower(panel.label))
    if panel.key in _MOVES and value >= 0:
        leaving = "leaving it out" if count == 1 else f"leaving out {name}"
        amount = f"{leaving} moves them {np.sqrt(value):.2f} standard errors"
    else:
        amount = f"{'it' if count == 1 else name} reaches {value:.3g}"
    if not count:
        return f"No {level} stands out on {subject}: at most, {amount}."
    names = _names(verdict, labels, level)
    if again:
        names = "it also" if count == 1 else "they also"
    verb = "stands" if count == 1 else "stand"
    return f"{names[0].upper()}{names[1:]} {verb} out on {subject}: {amount}."


def _names(verdict: PanelFlags, labels: np.ndarray, level: str) -> str:
    flagged = np.flatnonzero(verdict.flagged)
    flagged = flagged[np.argsort(-verdict.sizes[flagged], kind="stable")]
    named = _NAMED + (len(flagged) == _NAMED + 1)  # "and 1 more" is no shorter than the name
    names = [str(label) for label in labels[flagged[:named]]]
    if len(flagged) == 1:
        return unit_name(level, names[0])
    if len(flagged) > named:
        names.append(f"{len(flagged) - named:,} more")
    return f"{plural(level)} {', '.join(names[:-1])} and {names[-1]}"


def _lower(label: str) -> str:
    """Lower a label's first letter, unless it begins with a name or a symbol."""
    word = label.split()[0].rstrip(",")
    return label[0].lower() + label[1:] if word.isalpha() and word[1:].islower() else label
