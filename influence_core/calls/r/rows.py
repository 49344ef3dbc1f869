"""The way from the file to a call's rows: its `data`, `subset` and `na.action`."""

import numpy as np

from influence_core.calls.r.columns import ASSIGNING, Assignment, Columns, assignments
from influence_core.calls.r.files import File, note_other_choices
from influence_core.calls.r.readers import reader_of
from influence_core.calls.r.reading import Reading
from influence_core.calls.r.script import SAVE_MODEL, with_earlier
from influence_core.calls.r.trees import word_of
from influence_core.design.values import Factor
from influence_core.errors import DataError
from influence_core.formula.parser import parse_expression
from influence_core.formula.syntax import Call, Chain, Empty, Name, Node, Prefix, quote, unwrap
from influence_core.tables import describe

# Their value in one row depends on the other rows.
FROM_ALL_ROWS = frozenset(
    {"scale", "poly", "ns", "bs", "cut", "ave", "mean", "median", "sd", "min", "max", "quantile"}
    | {"as.integer"}
)
_SAME_ROWS = ("droplevels", "as.data.frame", "data.frame", "as_tibble", "ungroup", "as_factor")
_FILTER_FIRST = "Filter the rows on the Data page, with --where or in the data frame instead."


def read_rows(reading: Reading, subset_comes_first: bool) -> list[Node]:
    """Sets the option `subset`. Returns the steps that cut the rows before terms are computed."""
    cuts = _prepare(reading)
    early = [step for step, _ in cuts]
    if (subset := reading.take("subset")) is not None:
        cuts.append((subset, _condition(reading, subset, first=not cuts)))
        early += [subset] * subset_comes_first
    reading.cuts = [text for _, text in cuts[: len(early)]]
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


def _prepare(reading: Reading) -> list[tuple[Node, str]]:
    """Reads the file and makes the columns. Returns each step that cuts rows, and its condition."""
    root, steps = _steps(reading)
    reading.labels_are_factors = any(step.function == "as_factor" for step in steps)
    reading.drops_levels = any(step.function == "droplevels" for step in steps)
    planned = [assignments(reading, s) if s.function in ASSIGNING else [] for s in steps]
    names = {assignment.name for own in planned for assignment in own}
    if describe(reading.data).saved and (names or isinstance(root, Call)):
        reason = "A saved model's rows are prepared already. Paste the call alone, with data = d."
        raise reading.error(reason, root or reading.call)
    file, columns = File(reading, root), Columns(reading)
    _forget(reading, names, root)
    file.read()
    _forget(reading, set(file.classes) if file.ordering() else set(), root)
    for name, text in file.ordering().items():
        columns.add(name, text, root or reading.call)
    cuts: list[tuple[Node, str]] = []
    if (most := file.most_rows) is not None and str(most) not in ("-1", "Inf"):
        if not str(most).isdecimal():
            raise file.arguments.refusal("the number of rows", most, "Write a whole number.")
        cuts.append((most, f"seq_along({quote(reading.data.columns[0])}) <= {most}"))
    # A step may name a table that an earlier line has made on the way, if it has the same values.
    own = reading.tables
    if isinstance(root, Name) and not names:
        own.add(str(root))
    on_the_way = {
        n for n, made in reading.script.assigned.items() if unwrap(made) in (root, *steps)
    }
    reading.tables = own | on_the_way | {*[str(root)] * isinstance(root, Name)}
    for step, made in zip(steps, planned, strict=True):
        for assignment in made:
            _assign(reading, columns, assignment, cuts)
        if step.function not in ASSIGNING:
            _refuse_other_table(reading, step, set(columns.made), own)
            cuts += [(step, text) for text in _conditions(reading, step, first=not cuts)]
    reading.tables = own
    columns.note()
    note_other_choices(reading, file, set(columns.made))
    return cuts


def _forget(reading: Reading, names: set[str], root: Node | None) -> None:
    try:
        reading.source.forget(names)
    except DataError as error:
        reason = f"The table already has columns that this script makes. {error}"
        raise reading.error(reason, root or reading.call) from None


def _refuse_other_table(reading: Reading, step: Call, changed: set[str], own: set[str]) -> None:
    for node in (part for argument in step.arguments[1:] for part in argument.walk()):
        if (
            isinstance(node, Name)
            and node.name in changed
            and node.table not in ("", ".", ".data", *own)
        ):
            reason = f"An earlier line changes {node.name}, so {node} may hold other values."
            raise reading.error(f"{reason} Use subset(d, ...) with the column's name.", node)


def _assign(
    reading: Reading, columns: Columns, assignment: Assignment, cuts: list[tuple[Node, str]]
) -> None:
    """The column is made from all rows, and the conditions are tested at the end."""
    name, value, step = assignment
    _refuse_other_table(reading, step, set(reading.data.columns), _first_table(step))
    reading.cuts = [condition for _, condition in cuts]
    _refuse_lookup(reading, value)
    reading.refuse_skipped_gaps(value)
    text = reading.text(value)
    made = parse_expression(text)
    counts = any(word_of(part) == "seq_along" for part in made.walk())
    if cuts and (counts or from_all_rows([made])):
        reason = f"R computes {name} from the rows that were chosen before. {_FILTER_FIRST}"
        raise reading.error(f"{reason} {SAVE_MODEL}", value)
    before = [reading.chosen(condition) for condition in reading.cuts]
    is_cut = any(word_of(part) == "cut" for part in made.walk())
    levels = reading.value(value) if is_cut else None
    columns.add(name, text, value)
    reading.with_empty_levels.discard(name)
    if isinstance(levels, Factor) and len({*levels.codes.tolist(), -1}) <= levels.codes.max() + 1:
        reading.with_empty_levels.add(name)
    for (cut, condition), rows in zip(cuts, before, strict=True):
        if not np.array_equal(reading.chosen(condition), rows):
            reason = (
                f"Rows are chosen by {name} before it is changed. Give the new column another name."
            )
            raise reading.error(f"{reason} {SAVE_MODEL}", cut)


def _first_table(step: Call) -> set[str]:
    """The table that a step starts from, if nothing has been done to it."""
    return {str(step.arguments[0])} if isinstance(step.arguments[0], Name) else set()


def _refuse_lookup(reading: Reading, node: Node) -> None:
    """R looks a value up in the whole column after %in%, and we would compare row by row."""
    for part in (p for p in node.walk() if isinstance(p, Chain) and p.operators == ("%in%",)):
        if any(isinstance(p, Name) and p.name in reading.data for p in part.operands[1].walk()):
            reason = "After %in%, write the values out, as in c(1, 2)."
            raise reading.error(f"{reason} {SAVE_MODEL}", part.operands[1])


def _steps(reading: Reading) -> tuple[Node | None, list[Call]]:
    """The file's name or reader, and the calls that lead from it to the model's data, in order."""
    node = reading.left.pop("data", None) or reading.script.data
    is_attached = False
    if node is None:
        _refuse_assigned(reading)
        tables = (part for part in reading.call.walk() if isinstance(part, Name) and part.table)
        node = next((Name(part.span, part.table.strip("`")) for part in tables), None)
        is_attached, node = node is None, node or reading.script.attached
    if node is None:
        return None, []
    if isinstance(node, Name):
        reading.tables.add(str(node))
    node = with_earlier(node, {} if is_attached else reading.script.assigned)
    steps: list[Call] = []
    while isinstance(node := unwrap(node), Call) and not reader_of(node.function):
        if not node.arguments:
            raise reading.refusal("data", node, "Write data = d, which stands for the file.")
        steps.insert(0, node)
        node = node.arguments[0]
    return node, steps


def _refuse_assigned(reading: Reading) -> None:
    """Without data, R takes a variable from the lines above, and not from the file."""
    for node in reading.call.walk():
        if (
            isinstance(node, Name)
            and node.name in reading.script.assigned
            and node.name in reading.data
            and not node.table
        ):
            raise reading.error(
                f"An earlier line sets {node}, and it is not run. Remove that line.",
                node,
            )


def _conditions(reading: Reading, step: Call, first: bool) -> list[str]:
    rest, keywords = step.arguments[1:], step.keywords[1:]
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
    if step.function in ("[", "[["):
        raise reading.indexing(step, f"Choose rows with d[d$x > 0, ]. {SAVE_MODEL}")
    raise reading.error(
        f"The data pass through {step.function}() in a way that is not run. Only subset, filter "
        f"and na.omit are understood, and a plain mutate or transform. {SAVE_MODEL}",
        step,
    )


def _condition(reading: Reading, node: Node, first: bool) -> str:
    node = unwrap(node)
    if isinstance(node, Call) and node.function == "which" and len(node.arguments) == 1:
        node = node.arguments[0]
    _refuse_lookup(reading, node)
    if any(isinstance(part, Chain) and "|" in part.operators for part in node.walk()):
        reading.refuse_skipped_gaps(node)  # with & alone, R would be left with no rows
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
