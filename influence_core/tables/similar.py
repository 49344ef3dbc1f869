"""Labels that differ only in case, spacing or a final dot."""

import unicodedata
from collections import defaultdict

from influence_core.arrays import Ints
from influence_core.tables.description import Answer, Note
from influence_core.tables.options import ReadOptions


def merge_similar(
    column: str, names: list[str], present: Ints, counts: Ints, options: ReadOptions
) -> list[Note]:
    """Merges them in `names` if the user said so, and otherwise asks."""
    choice = options.similar_labels.get(column)
    alike = defaultdict(list)
    for position in present.tolist() if choice != "keep" else ():
        plain = unicodedata.normalize("NFKC", names[position]).casefold().rstrip(".")
        alike["".join(plain.split())].append(position)
    sets = [group for group in alike.values() if len({names[i] for i in group}) > 1]
    if choice == "merge":
        for group in sets:
            commonest = names[max(group, key=counts.__getitem__)]
            for position in group:
                names[position] = commonest
    elif sets:
        shown = "; ".join(" and ".join(f"'{names[i]}'" for i in g[:3]) for g in sets[:3])
        answers = tuple(
            Answer(label, {"similar_labels": {column: key}})
            for key, label in (("merge", "Merge them"), ("keep", "Keep them apart"))
        )
        text = f"In '{column}', labels differ only in case, spacing or a dot: "
        text += f"{shown}."
        return [Note(text, column, answers)]
    return []
