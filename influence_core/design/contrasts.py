"""Which contrasts each factor gets: from the option, from the formula, or from an R file."""

import json
import shlex
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from influence_core.design.coding import FILE, R_NAMES, TREATMENT, Coding
from influence_core.design.values import Factor, Value, find_column, listing, suggestion
from influence_core.errors import FormulaError, ModelError
from influence_core.formula import Formula, parse_formula
from influence_core.formula.computed import formula_columns
from influence_core.formula.parser import parse_expression
from influence_core.formula.syntax import Call, Name, Node, unwrap
from influence_core.formula.terms import parse_one_sided
from influence_core.tables.description import StoredContrasts, column_info

KINDS = (*R_NAMES.values(), FILE)
_ASKING, _HOW = "The file sets contrasts for", "To use the file's,"
_KEEP_ALL = ("I", "as.factor")  # in R these return a factor as it is
_KEEP_ORDER = (*_KEEP_ALL, "factor")
_KEEP_LEVELS = (*_KEEP_ORDER, "ordered", "as.ordered", "relevel")


def r_defaults(formula: str, data: pd.DataFrame, submodels: Iterable[str] = ()) -> dict[str, str]:
    """The option `contrasts` as R would take it unasked. `submodels` are one-sided formulas."""
    data = data.rename(columns=str)
    nodes = list(parse_formula(formula, formula_columns(data)).predictors)
    for text in submodels:
        with suppress(FormulaError):  # building the design says what is wrong with it
            nodes += parse_one_sided(text).variables
    return {
        str(node): FILE if stored_for(node, data) else "poly"
        for node in nodes
        if stored_for(node, data) or is_ordered(node, data)
    }


def stored_for(node: Node, data: pd.DataFrame) -> StoredContrasts | None:
    """The contrasts in an R file that R would use for this variable."""
    name = _column(node, data, _KEEP_ALL)
    is_category = name is not None and data[name].dtype == "category"
    return column_info(data, name).contrasts if name and is_category else None


def named_by(key: str, nodes: Iterable[Node], data: pd.DataFrame) -> list[Node]:
    """The variable that is spelled like `key`, or else those that are that column as a factor."""
    nodes, spelled = list(nodes), {key}
    with suppress(FormulaError):
        parsed = unwrap(parse_expression(key))
        spelled.add(str(parsed))
        if isinstance(parsed, Name) and find_column(data, key) is None:
            key = parsed.name
    if exact := [node for node in nodes if str(node) in spelled]:
        return exact
    column = find_column(data, key)
    return [node for node in nodes if column and _column(node, data, _KEEP_LEVELS) == column]


def question(unsettled: Iterable[str]) -> str:
    """The warning for factors whose stored contrasts were neither taken nor declined."""
    names = list(unsettled)
    flags = " ".join(f"--contrasts {shlex.quote(f'{name}={FILE}')}" for name in names)
    mapping = json.dumps(dict.fromkeys(names, FILE), ensure_ascii=False)
    return (
        f"{_ASKING} {listing(names)}, which R would use. Here each level is compared with the "
        f"first, so coefficients and their tests can differ from those in R. {_HOW} choose them "
        f"on the Model page, add {flags} to the command, or pass contrasts={mapping} in Python. "
        f"To keep these results, choose {TREATMENT} in place of {FILE}."
    )


def bare_question(warning: str) -> str | None:
    """If the warning is that question, its text for a place that offers the answers as buttons."""
    return warning.partition(f" {_HOW}")[0] if warning.startswith(_ASKING) else None


class Contrasts:
    """The option, applied to a model's formula and to each of its submodels in turn."""

    def __init__(self, chosen: Mapping[str, str] | None, data: pd.DataFrame) -> None:
        self._chosen, self._data = _checked(chosen), data
        self._met: set[str] = set()
        self._variables: dict[Node, Value] = {}
        self.unsettled: dict[str, None] = {}
        self.slopes: dict[Node, Coding | None] = {}  # where they differ from the fixed effects'
        self.warnings: list[str] = []
        self.notes: list[str] = []

    def coded(
        self, values: Mapping[Node, Value], parsed: Formula | None = None
    ) -> dict[Node, Value]:
        """`values` on the rows in use, with each factor's coding set."""
        self._variables |= values
        factors = {node: value for node, value in values.items() if isinstance(value, Factor)}
        kinds = self._kinds(factors)
        result = dict(values)
        for node, factor in factors.items():
            if node not in kinds:
                self._point_out(node, factor)
                continue
            result[node] = replace(factor, coding=self._coding(node, factor, kinds[node]))
            if parsed and any(node in bar.effects.variables for bar in parsed.bars):
                self._code_slopes(node, factor, kinds[node])
        return result

    def refuse_unmet(self) -> None:
        factors = [str(n) for n, value in self._variables.items() if isinstance(value, Factor)]
        for key in (key for key in self._chosen if key not in self._met):
            if numeric := named_by(key, self._variables, self._data):
                raise ModelError(
                    f"Contrasts are given for {key}, which is numeric. Write factor({numeric[0]}) "
                    "in the formula if its values are categories, or leave its contrasts out."
                )
            hint = suggestion(key, factors, "factors") if factors else "It has none."
            raise ModelError(
                f"Contrasts are given for '{key}', which is not a factor among the model's "
                f"predictors. {hint}"
            )

    def _kinds(self, factors: Mapping[Node, Factor]) -> dict[Node, str]:
        kinds: dict[Node, str] = {}
        for key, kind in self._chosen.items():
            for node in named_by(key, factors, self._data):
                self._met.add(key)
                if kinds.setdefault(node, kind) != kind:
                    raise ModelError(f"{node} is given two kinds of contrasts. Keep one.")
        return kinds

    def _coding(self, node: Node, factor: Factor, kind: str) -> Coding | None:
        if kind != FILE:
            return None if kind == TREATMENT else Coding(kind)
        stored = stored_for(node, self._data)
        if stored is None:
            raise ModelError(
                f"The file holds no contrasts for {node}. Choose {listing(KINDS[:-1], 8, 'or')}."
            )
        if set(stored.levels) != set(factor.levels):
            ordered = is_ordered(node, self._data)
            self.warnings.append(
                f"The file's contrasts for {node} are for {len(stored.levels):,} levels, which "
                f"are not the {len(factor.levels):,} in use. As in R, they give way to "
                f"{'polynomial' if ordered else TREATMENT} contrasts."
            )
            return Coding("poly") if ordered else None
        if stored.name in R_NAMES:
            named = Coding(R_NAMES[stored.name]).columns(tuple(stored.levels))
            stored = replace(stored, matrix=named.matrix.tolist(), columns=named.suffixes)
        if not stored.matrix:
            raise ModelError(
                f"The file's contrasts for {node} ({stored.name}) cannot be computed here. Choose "
                f"others, or store them in R as a plain matrix: contrasts(d${node}) <- "
                f"as.matrix(contrasts(d${node}))."
            )
        rows = tuple(zip(stored.levels, map(tuple, stored.matrix), strict=True))
        return Coding(FILE, rows=rows, suffixes=tuple(stored.columns))

    def _code_slopes(self, node: Node, factor: Factor, kind: str) -> None:
        """lme4's argument reaches only the fixed effects; slopes keep the factor's own coding."""
        own = FILE if stored_for(node, self._data) else "poly" * is_ordered(node, self._data)
        if own == FILE and (stored := stored_for(node, self._data)):
            own = kind if R_NAMES.get(stored.name) == kind else own
        if kind in (own, TREATMENT) or factor.coding == Coding(kind):
            return
        self.slopes[node] = self._coding(node, factor, own) if own else factor.coding
        self.notes.append(
            f"As in lme4, the contrasts chosen for {node} do not apply to its random slopes. "
            f"To code those too, write C({node}, contr.{'SAS' if kind == 'sas' else kind}) "
            "in the formula."
        )

    def _point_out(self, node: Node, factor: Factor) -> None:
        if stored := stored_for(node, self._data):
            if not _is_treatment(stored):
                self.unsettled[str(node)] = None
        elif factor.coding is None and is_ordered(node, self._data):
            self.notes.append(
                f"{node} is an ordered factor, and each level is compared with the first. "
                "For the coefficients that R gives, choose polynomial contrasts."
            )


def _checked(chosen: Mapping[str, str] | None) -> Mapping[str, str]:
    if chosen is None:
        return {}
    if not isinstance(chosen, Mapping) or not all(isinstance(key, str) for key in chosen):
        raise ModelError('Give the contrasts by the name of each factor, as in {"diet": "sum"}.')
    for key, kind in chosen.items():
        if not isinstance(kind, str) or kind not in KINDS:
            raise ModelError(
                f"'{kind}' is not a choice of contrasts for {key}. Use {listing(KINDS, 8, 'or')}."
            )
    return chosen


def _is_treatment(stored: StoredContrasts) -> bool:
    usual = Coding(TREATMENT).columns(tuple(stored.levels)).matrix.tolist()
    return stored.name == "contr.treatment" or list(map(list, stored.matrix)) == usual


def is_ordered(node: Node, data: pd.DataFrame) -> bool:
    """Whether it takes its order from the column. ordered() in a formula sets its own coding."""
    name = _column(node, data, _KEEP_ORDER)
    stated = any("ordered" in part.keywords for part in node.walk() if isinstance(part, Call))
    return not stated and name is not None and bool(getattr(data[name].dtype, "ordered", False))


def _column(node: Node, data: pd.DataFrame, through: tuple[str, ...]) -> str | None:
    """The column that `node` is, apart from calls of the functions in `through`."""
    node = unwrap(node)
    if isinstance(node, Call) and node.function in through:
        place = next((node.keywords.index(word) for word in ("x", "") if word in node.keywords), 0)
        return _column(node.arguments[place], data, through)
    return find_column(data, node.name) if isinstance(node, Name) else None
