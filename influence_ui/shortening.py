"""The one rule for names that are too long for a tick, a label or a cell."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from os.path import commonprefix

import numpy as np

ID_LENGTH = 16  # characters of an id in a plot, so that its tick and its label read the same
_BEFORE, _AFTER = 3, 5  # characters shown around a place where two names differ
_MOST_PLACES = 3  # a name that needs more such places is written in full


def shortened(names: Iterable[object], limit: int, among: Iterable[object] = ()) -> list[str]:
    """The names without their middles where they are longer than `limit`.

    Different names stay different, from one another and from those of `among`: where they would
    look alike, they also keep the place at which they differ, and so exceed the limit.
    """
    texts = list(map(str, names))
    if all(len(text) <= limit for text in texts):
        return texts
    others = among.tolist() if isinstance(among, np.ndarray) else among
    forms = _short_forms(frozenset((*texts, *map(str, others))), limit)
    return [forms[text] for text in texts]


@lru_cache(maxsize=8)
def _short_forms(names: frozenset[str], limit: int) -> Mapping[str, str]:
    places: dict[str, list[int]] = {name: [] for name in names}
    forms = {name: _cut(name, limit, []) for name in names}
    while True:
        alike = defaultdict(list)
        for name, form in forms.items():
            alike[form].append(name)
        if len(alike) == len(names):
            return forms
        for group in (group for group in alike.values() if len(group) > 1):
            place = len(commonprefix(group))  # noqa: RUF071 (these are not paths)
            for name in group:
                places[name].append(place)
                forms[name] = _cut(name, limit, places[name])


def _cut(name: str, limit: int, places: list[int]) -> str:
    """The beginning, the end, and the characters around each of `places`."""
    if len(name) <= limit or len(places) > _MOST_PLACES:
        return name
    # The end has the larger share, since that is where ids most often differ.
    room = max(limit - 1 - (_BEFORE + _AFTER) * bool(places), 5)
    head = max(2 * room // 5, 3)
    spans = [(max(place - _BEFORE, 0), place + _AFTER) for place in places]
    text, done = name[:head], head
    for start, end in sorted([*spans, (len(name) - (room - head), len(name))]):
        if start > done + 1:
            text = f"{text.rstrip()}…{name[start:end].lstrip()}"
        else:
            text += name[done:end]
        done = max(done, end)
    return text
