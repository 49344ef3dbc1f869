"""The rows that a call uses: its `data`, `subset` and `na.action`."""

from influence_core.calls.r.reading import Reading, word_of
from influence_core.calls.r.script import with_earlier
from influence_core.formula.syntax import Call, Chain, Empty, Name, Node, Prefix, quote, unwrap

# Their value in one row depends on the other rows.
FROM_ALL_ROWS = frozenset(
    {"scale", "poly", "ns", "bs", "cut", "ave", "mean", "median", "sd", "min", "max"}
)
_SAME_ROWS = ("droplevels", "as.data.frame", "data.frame", "as_tibble", "ungroup")
_FILTER_FIRST = "Filter the rows on the Data page, with --where or in the data frame instead."


def read_rows(reading: Reading, subset_comes_first: bool) -> list[Node]:
    """Sets the option `subset`. Returns the steps that cut the rows before terms are computed."""
    steps = _steps(reading)
    # A step may name a table that an earlier line has made on the way.
    own, reading.tables = reading.tables, reading.tables | set(reading.script.assigned)
    cuts: list[tuple[Node, str]] = [
        (step, text) for step in steps for text in _conditions(reading, step, steps)
    ]
    reading.tables = own
    early = [step for step, _ in cuts]
    if (subset := reading.take("subset")) is not None:
        cuts.append((subset, _condition(reading, subset, first=not cuts)))
        early += [subset] * subset_comes_first
    if cuts:
        texts = [text for _, text in cuts]
        reading.options["subset"] = " & ".join(f"({t})" if texts[1:] else t for t in texts)
    action = reading.take("na.action")
    if action is not None and word_of(action) not in ("na.omit", "na.exclude", "na.fail"):
        raise reading.refusal("na.action", action, "Use na.omit.")
    return early


def refuse_changed_basis(reading: Reading, early: list[Node], terms: list[Node]) -> None:
    """Our subset, like lmer's, leaves scale(x) as it is on all rows. Cutting first does not."""
    if early and (call := from_all_rows(terms)):
        raise reading.error(
            f"R computes {call} from the chosen rows alone here, and a subset would compute it "
            f"from all rows. {_FILTER_FIRST}",
            early[0],
        )


def note_changed_basis(reading: Reading, terms: list[Node]) -> None:
    """For functions that drop incomplete rows before they compute the terms."""
    if (call := from_all_rows(terms)) and reading.data.isna().any(axis=None):
        reading.notes.append(
            f"{call} is computed from all its observed values, and in {reading.function} from "
            "the complete rows. If rows are left out as incomplete, the coefficients may differ."
        )


def from_all_rows(nodes: list[Node]) -> Call | None:
    calls = (part for node in nodes for part in node.walk() if isinstance(part, Call))
    return next((c for c in calls if c.function in FROM_ALL_ROWS and not _is_fixed(c)), None)


def _is_fixed(call: Call) -> bool:
    given = dict(zip(call.keywords, map(str, call.arguments), strict=True))
    listed = call.function == "cut" and any(word_of(a) == "c" for a in call.arguments[1:2])
    return listed or (call.function == "poly" and given.get("raw") in ("TRUE", "T"))


def _steps(reading: Reading) -> list[Call]:
    """The calls that lead from the file to the model's data, in the order in which they act."""
    node = reading.left.pop("data", None) or reading.script.data
    if node is None:
        _refuse_assigned(reading)
        return []
    if isinstance(node, Name):
        reading.tables.add(str(node))
    node = with_earlier(node, reading.script.assigned)
    steps: list[Call] = []
    while isinstance(node := unwrap(node), Call):
        if node.function.lower().startswith(("read", "fread", "import")):
            return steps
        if not node.arguments:
            raise reading.refusal("data", node, "Write data = d, which stands for the file.")
        steps.insert(0, node)
        node = node.arguments[0]
    if isinstance(node, Name):
        reading.tables.add(str(node))
    return steps


def _refuse_assigned(reading: Reading) -> None:
    """Without data, R takes a variable from the lines above, and not from the file."""
    for node in reading.call.walk():
        if (
            isinstance(node, Name)
            and node.name in reading.script.assigned
            and node.name in reading.data
        ):
            raise reading.error(
                f"An earlier line sets {node}, and it is not run. Remove that line.",
                node,
            )


def _conditions(reading: Reading, step: Call, steps: list[Call]) -> list[str]:
    rest, keywords = step.arguments[1:], step.keywords[1:]
    first = all(s.function in _SAME_ROWS for s in steps[: [s is step for s in steps].index(True)])
    if step.function in _SAME_ROWS and not rest:
        return []
    if step.function in ("na.omit", "drop_na") and not rest:
        gaps = reading.data.columns[reading.data.isna().any()]
        return [f"!is.na({quote(name)})" for name in gaps]
    is_subset = step.function == "subset" and keywords in (("",), ("subset",))
    if is_subset or (step.function == "filter" and not any(keywords)):
        return [_condition(reading, condition, first) for condition in rest]
    if step.function == "[" and len(rest) == 2 and isinstance(rest[1], Empty):
        return [_condition(reading, rest[0], first)] if str(rest[0]) else []
    name = "these brackets" if step.function == "[" else f"{step.function}()"
    raise reading.error(
        f"The data are changed by {name}, and R code is never run. Save the changed data to a "
        "file, and write data = d. Only subset(d, x > 0), filter(d, x > 0), d[d$x > 0, ] and "
        "na.omit(d) are understood.",
        step,
    )


def _condition(reading: Reading, node: Node, first: bool) -> str:
    node = unwrap(node)
    if isinstance(node, Call) and node.function == "which" and len(node.arguments) == 1:
        node = node.arguments[0]
    numbers = unwrap(node.operand) if isinstance(node, Prefix) and node.operator == "-" else None
    ends = (
        [str(end) for end in node.children]
        if isinstance(node, Chain) and node.operators == (":",)
        else []
    )
    position = f"seq_along({quote(reading.data.columns[0])})"
    if not first and (numbers or ends or from_all_rows([node])):
        raise reading.error(f"This depends on the rows that were cut before. {_FILTER_FIRST}", node)
    if numbers and not any(isinstance(part, Name) for part in numbers.walk()):
        listed = f"({numbers})" if isinstance(numbers, Chain) else numbers
        return f"!({position} %in% {listed})"
    if ends and all(map(str.isdecimal, ends)) and int(ends[0]) <= int(ends[1]):
        return f"{position} >= {ends[0]} & {position} <= {ends[1]}"
    if ends or word_of(node) == "c" or not getattr(reading.value(node), "logical", False):
        raise reading.error("Rows are chosen by a condition here. Write one, as in age > 8.", node)
    return reading.text(node)
