"""What a view needs of the data, and what is left of it without some columns."""

from collections.abc import Collection

from influence_ui.address import Address
from influence_ui.explore.view import NO_COLOUR
from influence_ui.figures.arrangement import is_keyword

_NAMING_A_COLUMN = ("order", "colour", "against", "by", "time")
_NAMING_A_TEST = ("focus", "test", "open")


def levels(address: Address) -> list[str]:
    """Those of the plots, of the selection and of a drill-down."""
    return sorted(
        set(filter(None, (address.level, address.selection.level, address.get("within"))))
    )


def tests(address: Address) -> list[str]:
    return sorted({test for key in _NAMING_A_TEST for test in address.get_all(key)})


def without_tests(address: Address, lost: Collection[str]) -> Address:
    """A star outlasts a change of model, so it may name a column that the model has dropped."""
    if not lost:
        return address
    kept = {key: [t for t in address.get_all(key) if t not in lost] for key in _NAMING_A_TEST}
    return address.changed(**kept)


def without(address: Address, columns: Collection[str]) -> Address:
    """The link must not even name them."""

    def names_one(key: str, value: str) -> bool:
        if (key == "order" and is_keyword(value)) or (key, value) == ("colour", NO_COLOUR):
            return False
        return value in columns or value.removeprefix("`").removesuffix("`") in columns

    lost = [key for key in _NAMING_A_COLUMN if any(names_one(key, v) for v in address.get_all(key))]
    # A plot's title may hold the column's name.
    return address.changed(**dict.fromkeys([*lost, "enlarge"] if lost else []))
