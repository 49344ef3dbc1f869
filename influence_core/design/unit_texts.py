"""The text that stands for each unit, such as a study's authors."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from influence_core.design.design import Design
from influence_core.design.levels import units_for
from influence_core.tables.columns import label_codes


def texts_of_units(
    design: Design, level: str, column: str | None, coded: Mapping[str, str] | None, noun: str
) -> dict[str, str]:
    """By id: from a `column`, or else from the names of the level's own values.

    A unit whose rows differ in the column has no text. Units that share one keep their ids.
    """
    units = units_for(design, level)
    ids = list(map(str, units.labels.tolist()))
    texts = {label: coded[label] for label in ids if label in coded} if coded else {}
    if column in design.data.columns and column != level.strip("`"):
        codes, values = label_codes(design.data, str(column))
        known = (units.codes >= 0) & (codes >= 0)
        least, most = np.full(len(ids), len(values)), np.full(len(ids), -1)
        np.minimum.at(least, units.codes[known], codes[known])
        np.maximum.at(most, units.codes[known], codes[known])
        found = ((ids[u], " ".join(values[most[u]].split())) for u in np.flatnonzero(least == most))
        texts |= {label: text for label, text in found if text}
    counts = Counter(texts.get(label, label) for label in ids)
    return {
        label: text if counts[text] == 1 else f"{text} ({noun} {label})"
        for label, text in texts.items()
    }
