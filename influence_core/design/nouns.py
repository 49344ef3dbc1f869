"""The English noun that a column's name or label holds, and its plural."""

import re
from functools import lru_cache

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
    "man": "men",
    "mouse": "mice",
    "person": "people",
    "species": "species",
    "stimulus": "stimuli",
    "woman": "women",
}
_KNOWN = frozenset(_NOUNS.split())
# These say only that a column identifies something. With any other word, as in school_type, the
# column's values are not schools.
_IDENTIFYING = (
    "id ids identifier identification identity code number num no nr name index idx key label "
    "alpha iso unique the of"
)
_FILLERS = "|".join(_IDENTIFYING.split())
_HELD = re.compile(rf"(?:{_FILLERS})*?({'|'.join(sorted(_KNOWN - {'row'}))})(?:{_FILLERS})*")


def is_noun(name: str) -> bool:
    return name.casefold() in _KNOWN


@lru_cache(maxsize=1024)
def noun_in(name: str) -> str:
    """'school' for School, school_id, SCHOOLID or 'School number'; '' if it holds none plainly."""
    if is_noun(name):
        return name.casefold()
    found = _HELD.fullmatch(re.sub(r"[\s_.`-]|(?<=iso)[23]", "", name[:80].casefold()))
    return found[1] if found else ""


def plural_of(word: str) -> str:
    """A guess. A word that does not end in a Latin letter stays as it is."""
    head, of, rest = word.partition(" of ")
    if of:
        return plural_of(head) + of + rest
    start, space, last = word.rpartition(" ")
    if last in _IRREGULAR:
        return start + space + _IRREGULAR[last]
    if re.search("[^aeiou]y$", word):
        return word[:-1] + "ies"
    if not re.search("[A-Za-zé]$", word):
        return word
    return word + ("es" if word.endswith(("s", "ch", "sh", "x")) else "s")
