"""How sentences name units. A level is a column's name, which need not be a noun."""

from collections.abc import Iterable

from influence_core.design.units import ROW
from influence_core.design.values import listing

# A column with one of these names reads as English. Any other gives "group 4 in column g".
_NOUNS = (
    "animal area athlete author baby batch bird block brood cage cask cell center centre chick "
    "child city class classroom clinic clone cluster clutch cohort colony community company "
    "country county couple course cow customer dam day department district doctor dog dyad "
    "employee experiment family farm female field filter firm fish forest genotype group herd "
    "hospital house household individual infant institution island item judge lab laboratory "
    "lake lecturer listener litter location lot machine male mare mother mouse municipality "
    "neighborhood neighbourhood nest nurse observer operator pair paper participant patient person "
    "physician pig plant plate player plot pond population practice province pupil rabbit rat "
    "rater region respondent river row sample school sentence session sire site speaker species "
    "state station stimulus store student study subject tank teacher team therapist town transect "
    "tree trial university village visit ward wave week word worker year"
)
_IRREGULAR = {
    "child": "children",
    "fish": "fish",
    "mouse": "mice",
    "person": "people",
    "species": "species",
    "stimulus": "stimuli",
}
_KNOWN = frozenset(_NOUNS.split())


def is_noun(level: str) -> bool:
    return level.casefold() in _KNOWN


def noun(level: str, count: int = 1) -> str:
    """'subject' or 'subjects'; 'group' or 'groups' if the level's name is no noun."""
    word = level.casefold() if is_noun(level) else "group"
    if count == 1:
        return word
    if word.endswith("y") and word[-2] not in "aeiou":
        return word[:-1] + "ies"
    return _IRREGULAR.get(word) or word + ("es" if word.endswith(("s", "ch", "sh", "x")) else "s")


def place(level: str) -> str:
    """What must follow the noun, or a list of ids, to say which level is meant."""
    if level == ROW or is_noun(level):
        return ""
    return f" of {level}" if ":" in level else f" in column {level.strip('`')}"


def singular(level: str) -> str:
    """To follow 'no', 'each' or 'one': 'subject', 'group in column g'."""
    return noun(level) + place(level)


def plural(level: str) -> str:
    """'subjects', 'groups in column g'."""
    return noun(level, 2) + place(level)


def counted(count: int, level: str) -> str:
    """'18 subjects', '1 group in column g'."""
    return f"{count:,} {noun(level, count)}{place(level)}"


def short_name(level: str, label: object) -> str:
    """'Subject 309', as the column spells it; 'group 4', where the level is already clear."""
    word = level if is_noun(level) and not level.isupper() else noun(level)
    named = str(label).casefold().startswith(f"{word} ".casefold())
    return str(label) if named else f"{word} {label}"


def unit_name(level: str, label: object) -> str:
    """'Subject 309', 'group 4 in column g'."""
    return short_name(level, label) + place(level)


def unit_names(level: str, labels: Iterable[object], most: int = 8) -> str:
    """'school 7', 'schools 7, 12 and 53', 'groups 1 and 2 in column g'."""
    names = list(labels)
    if len(names) == 1:
        return unit_name(level, names[0])
    return f"{noun(level, 2)} {listing(names, most)}{place(level)}"


def any_one_of(count: int) -> str:
    """To stand before a list of units that are left out one at a time, and not together."""
    return {1: "", 2: "either of "}.get(count, "any one of ")


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def uncapitalised(text: str) -> str:
    return text[:1].lower() + text[1:]
