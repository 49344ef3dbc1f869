"""What a package's reader takes from a saved model."""

from dataclasses import dataclass, field

from influence_core.arrays import Floats
from influence_core.errors import ModelError
from influence_core.tables.raw import RawColumn
from influence_core.tables.saved.objects import R

# What stands for prior weights and for an offset that was given as an argument, in a model frame.
WEIGHTS, OFFSET = "(weights)", "(offset)"
NO_FRAME = "It was fitted with model = FALSE. Fit it again without that, and save it."
_FAMILIES = {"beta": "beta_family", "gamma": "Gamma"}


@dataclass
class SavedModel:
    package: str
    call: str  # in R, on the columns of its table
    beta: dict[str, float]
    loglik: float | None = None  # only if it is defined as ours is
    # Its rows are in a model frame; or in `columns`; or are `variables` of a table of raw data.
    frame: R | None = None
    columns: dict[str, RawColumn] = field(default_factory=dict)
    label: str = ""  # the one of `columns` that names its rows, and is not from the raw data
    variables: tuple[str, ...] = ()
    response: Floats | None = None  # the first of `variables`, by which its table is recognised
    row_names: list[str] = field(default_factory=list)  # unless it has a frame
    data: R | None = None  # the raw table, if the model keeps it
    own_call: R | None = None  # trusted only for the names of things
    contrasts: list[R] = field(default_factory=list)  # lists, by variable
    levels: R | None = None  # of text columns, by variable
    omitted: R | None = None  # R's na.action
    order_matters: bool = False  # its correlation has no time but the order of the rows
    caveat: str = ""  # why a refit will differ
    tests: str = ""  # how its tests differ from the refit's
    df: str = ""  # the option for its package's tests, where `call` does not ask for them
    substitute: str = ""  # what differs, if `call` is only the likelihood model of its formula


def family_code(family: R) -> str:
    """'binomial(link = "probit")', from R's object for a family."""
    name = family["family"].text
    return f"{_FAMILIES.get(name, name)}(link = {family['link'].code})"


def is_negative_binomial(family: R) -> bool:
    return family["family"].text.lower().startswith("negative binomial")


def frame_arguments(frame: R) -> str:
    """The arguments of a call for the weights and offset that a model frame holds."""
    given = (name for name in (WEIGHTS, OFFSET) if name in frame.names)
    return "".join(f", {name.strip('()')} = `{name}`" for name in given)


def other_tests(method: str) -> str:
    return f"R tested it by {method}, so its p-values differ from those here."


def unavailable(what: str) -> ModelError:
    return ModelError(f"It {what}, which cannot be fitted here.")
