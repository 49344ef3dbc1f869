"""What an analysis is: its model, the rows that it uses, its what-if steps and its warnings.

Every heading, paragraph, report and printout takes these facts from here, so none can omit one.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from influence_core.conclusions.naming import named_warnings
from influence_core.conclusions.what_if import SET_ASIDE, Step
from influence_core.design.values import listing
from influence_core.design.wording import counted, uncapitalised, unit_names
from influence_core.formula import quote
from influence_core.models.options import OPTIONS, Kind, ModelOptions
from influence_core.models.summary import ModelSummary
from influence_core.tables import describe
from influence_core.tables.extract import was_filtered
from influence_core.tables.saved.file import SINGLE

# `Model.description` names the first five, and a test names its own degrees of freedom.
_NAMED_ELSEWHERE = ("method", "family", "link", "points", "missing", "df", "measure")
_NAMED_UNITS = 20


@dataclass(frozen=True)
class Choices:
    """What the user asked for, which is known without a fit."""

    formula: str
    options: ModelOptions
    steps: tuple[Step, ...] = ()
    where: tuple[str, ...] = ()  # the conditions of the row filter
    derive: tuple[tuple[str, str], ...] = ()  # each new column's name and expression

    @property
    def estimator(self) -> list[str]:
        """The family, method and the like in a word or two each, unless they are the default."""
        found = []
        for name in _NAMED_ELSEWHERE:
            option, value = OPTIONS[name], getattr(self.options, name)
            if value != option.default:
                choice = option.choices_for(self.options.family).get(value)
                text = choice.label if choice else value
                short = name in ("method", "family", "df")
                found.append(
                    text if short else f"{uncapitalised(option.label)}: {uncapitalised(str(text))}"
                )
        return found

    @property
    def settings(self) -> dict[str, str]:
        """By label, the further parts of the model that a reader needs beside its formula."""
        return {
            option.label: _as_text(option.kind, value)
            for name, option in OPTIONS.items()
            if name not in (*_NAMED_ELSEWHERE, "subset")
            and option.is_set(value := getattr(self.options, name))
        }

    @property
    def conditions(self) -> list[str]:
        """What every row in use meets: the row filter, and the model's subset."""
        return [*self.where, *filter(None, [self.options.subset])]

    @property
    def new_columns(self) -> list[str]:
        return [f"{quote(name)} = {expression}" for name, expression in self.derive]

    @property
    def qualifiers(self) -> list[str]:
        """The settings, conditions and steps as short phrases, for a heading or a list."""
        names = list(dict.fromkeys(name for name, _ in self.derive))
        return [
            *[f"new column{'s' * (len(names) > 1)} {listing(names, 4)}"] * bool(names),
            *(f"{uncapitalised(label)} {text}" for label, text in self.settings.items()),
            *(f"rows where {condition}" for condition in self.conditions),
            *(step.description for step in self.steps),
        ]


@dataclass(frozen=True)
class Description:
    """The choices, and what became of them in the fit."""

    choices: Choices
    model: str  # "Linear mixed model, fitted by REML"
    rows: int
    groups: dict[str, int]  # by grouping factor
    dropped: dict[str, int]  # rows, by what they have: "a missing value"
    filtered_unseen: bool  # a shared copy keeps the rows of a filter, but not its conditions
    lost: tuple[str, ...]  # effects that the rows left by the steps cannot estimate
    redefined: tuple[str, ...]  # coefficients whose meaning has changed with that
    singular: bool
    converged: bool
    loglik: float
    warnings: tuple[str, ...]
    saved_as: str  # its name among the several models of a file from R
    reproduces: str  # that it gives the estimates that R had saved; if not, a warning says so

    @classmethod
    def of(cls, model: ModelSummary, steps: Sequence[Step]) -> "Description":
        """`steps` are those that have led to `model`."""
        design, estimates = model.design, model.estimates
        found = describe(design.data)
        where = tuple(found.options.get("where", ()))
        derive = tuple((new.name, new.expression) for new in found.derived)
        return cls(
            Choices(design.formula, model.options, tuple(steps), where, derive),
            model.description,
            design.n,
            {name: len(grouping.labels) for name, grouping in design.groupings.items()},
            design.dropped_for,
            was_filtered(design.data),
            design.lost,
            design.redefined,
            bool(estimates.singular),
            bool(estimates.converged),
            float(estimates.loglik),
            named_warnings(model, steps),
            "" if (name := found.options.get("model")) in (None, SINGLE) else name,
            saved.text if (saved := model.reproduction) and saved.agrees else "",
        )

    @property
    def heading(self) -> list[str]:
        """Short phrases to follow the formula."""
        size = ", ".join([counted(self.rows, "row"), *self._groups])
        if dropped := sum(self.dropped.values()):
            size += f" ({counted(dropped, 'row')} left out)"
        return [size, self.model, *self.choices.qualifiers, *["filtered"] * self.filtered_unseen]

    @property
    def size(self) -> str:
        """'288 rows used, in 66 patients; 42 left out for a missing value.'"""
        within = f", in {listing(self._groups)}" if self.groups else ""
        dropped = (f"; {count:,} left out for {why}" for why, count in self.dropped.items())
        loglik = f"{self.loglik:,.3f}".replace("-", "−")
        used = f"{counted(self.rows, 'row')} used{within}{''.join(dropped)}"
        return f"{used}. Log-likelihood {loglik}."

    @property
    def facts(self) -> list[tuple[str, str]]:
        """Labels and texts of all but the warnings, for the head of a report or a printout."""
        choices = self.choices
        unseen = ["Applied before these data were shared"] * self.filtered_unseen
        return [
            ("Model", self.model),
            ("Formula", choices.formula),
            *choices.settings.items(),
            *(("Row filter", condition) for condition in (*unseen, *choices.where)),
            *(("New column", text) for text in choices.new_columns),
            *(("Subset", text) for text in [choices.options.subset] if text),
            *(("What if", step.description) for step in choices.steps),
            ("Fit", self.size),
        ]

    @property
    def phrase(self) -> str:
        """'a linear mixed model (180 observations from 18 subjects; fitted by REML)'."""
        kind, _, method = self.model.partition(", ")
        kind = kind if kind.startswith("Poisson") else uncapitalised(kind)
        size = f"{self.rows:,} observation{'s' * (self.rows != 1)}"
        size += f" from {listing(self._groups)}" * bool(self.groups)
        article = "an" if kind[0] in "aeiou" else "a"
        return f"{article} {kind} ({'; '.join(filter(None, [size, method]))})"

    @property
    def reservations(self) -> list[str]:
        """Clauses for a paper, on every way in which it is not simply a fit to all the data."""
        doubts = [_SINGULAR] * self.singular + [_UNCONVERGED] * (not self.converged)
        return [*self._rows_left_out(), *self._steps(), *doubts]

    @property
    def caveats(self) -> list[str]:
        """What a table of results must say beside the model's name."""
        steps = [step.description for step in self.choices.steps]
        return steps + ["did not converge"] * (not self.converged)

    @property
    def specification(self) -> list[tuple[str, str]]:
        """Labels and texts from which a reader could set the model up."""
        choices = self.choices
        saved = [("Data of the R object", self.saved_as)] * bool(self.saved_as)
        made = (("New column", text) for text in choices.new_columns)
        return [("Formula", choices.formula), *choices.settings.items(), *made, *saved]

    @property
    def _groups(self) -> list[str]:
        return [counted(count, name) for name, count in self.groups.items()]

    def _rows_left_out(self) -> Iterator[str]:
        if self.filtered_unseen:
            yield "the data had been filtered, so that only some of their rows were considered"
        if conditions := [f"“{text}”" for text in self.choices.conditions]:
            word = "condition" if len(conditions) == 1 else "conditions"
            met = listing(conditions, len(conditions))
            yield f"only rows that met the {word} {met} were considered"
        if dropped := [
            f"{counted(count, 'row')} with {why}" for why, count in self.dropped.items()
        ]:
            yield f"we left out {listing(dropped)}"

    def _steps(self) -> Iterator[str]:
        for step in self.choices.steps:
            names = unit_names(step.level, step.units, _NAMED_UNITS)
            if len(step.units) > _NAMED_UNITS:
                names = counted(len(step.units), step.level)
            if step.action == SET_ASIDE:
                yield f"we had first set aside {names}"
            else:
                each = "each of " if len(step.units) > 1 else ""
                yield f"we had first given {each}{names} a fixed intercept of its own"
        if self.lost:
            they = "it was" if len(self.lost) == 1 else "they were"
            yield (
                f"the remaining rows could not separate {listing(self.lost, _NAMED_UNITS)} from "
                f"the other effects, so {they} dropped"
            )
        if self.redefined:
            yield (
                f"that changed the meaning of {listing(self.redefined, _NAMED_UNITS)}, so "
                f"{'its estimate' if len(self.redefined) == 1 else 'their estimates'} cannot be "
                "compared with those from all the data"
            )


_UNCONVERGED = "the fit did not converge, so its results are unreliable"
_SINGULAR = (
    "the fit was singular (some random effects had a variance of zero or a perfect correlation)"
)


def _as_text(kind: Kind, value: object) -> str:
    if kind is Kind.EQUATIONS:
        return "given as matrices" if isinstance(value, Mapping) else "; ".join(_items(value))
    if not isinstance(value, Mapping):
        return str(value)
    if kind is Kind.BY_PAIR:
        value = {f"({a}, {b})": x for a, row in value.items() for b, x in row.items()}
    return ", ".join(f"{name} = {x}" for name, x in value.items())


def _items(value: object) -> list[str]:
    return list(map(str, value)) if isinstance(value, list | tuple) else [str(value)]
