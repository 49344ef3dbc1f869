"""Everything about a model except its formula and data.

Each option is declared here and nowhere else. The arguments of `fit`, the flags, the Model page's
fields, the stored record and the report's script all follow from `OPTIONS`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from enum import Enum
from typing import Any

from influence_core.measures.local import Choice
from influence_core.models.families import NAMES, distribution

GAUSSIAN = "gaussian"
SATTERTHWAITE, KENWARD_ROGER, CR2, WALD = "satterthwaite", "kenward_roger", "cr2", "wald"
KR_OBSERVED, CONTAINMENT = "kenward_roger_observed", "containment"
RESIDUAL, KNHA = "residual", "knha"
KR_MMRM, BETWEEN_WITHIN = FOR_MMRM = "kenward_roger_mmrm", "between_within"
FAMILIES = {
    GAUSSIAN: Choice("Gaussian", "For a measurement or a score."),
    **{name: Choice(distribution(name).label, distribution(name).help) for name in NAMES},
}
CONTRASTS = {
    "treatment": Choice("Treatment", "Each level against the first."),
    "sum": Choice("Sum", "Each level but the last against the mean of all."),
    "helmert": Choice("Helmert", "Each level against the mean of those before it."),
    "poly": Choice("Polynomial", "Linear, quadratic and higher trends."),
    "sas": Choice("SAS", "Each level against the last."),
    "file": Choice("As in the file", "The contrasts that were set in R."),
}
_LINK_HELP = {
    "logit": "Coefficients are log odds ratios.",
    "cloglog": "Coefficients act on log(−log(1 − mean)), as log hazard ratios do.",
    "inverse": "Coefficients add to 1 / mean, so a positive one lowers the mean.",
    "identity": "Coefficients are differences of means.",
    "probit": "Coefficients move a normal score.",
    "log": "Coefficients are logs of ratios of means.",
}
# By family, with its default first.
_LINKS = {
    name: {
        link: Choice(link.title(), _LINK_HELP.get(link, "")) for link in distribution(name).links
    }
    for name in NAMES
}


class Kind(Enum):
    """What sort of value an option takes, which decides how it is typed and checked."""

    CHOICE = "one of a few words"
    WHOLE = "a whole number"
    EXPRESSION = "a column, or an expression of columns"
    FORMULA = "a one-sided formula"
    CORRELATION = "a structure, its time and its group"
    BY_NAME = "a number for each of some predictors"
    BY_PAIR = "a number for each of some pairs of predictors"
    BY_FACTOR = "one of a few words for each of some factors"
    EQUATIONS = "equations, or their matrices"
    NUMBER_OR_AUTO = "a number, or auto"


class Section(Enum):
    """Where an option stands in the form, and among the flags."""

    MAIN = "The model"
    VARIANCE = "Variance, correlation and extra zeros"
    ADVANCED = "Advanced choices"
    CORRECTIONS = "Measurement error, restrictions and ridge"


@dataclass(frozen=True)
class Option:
    kind: Kind
    label: str
    help: str
    section: Section = Section.ADVANCED
    families: tuple[str, ...] = tuple(FAMILIES)  # those that it applies to
    choices: Mapping[str, Choice] = field(default_factory=dict)
    # In place of `choices`, if they depend on the family. Its first is then the default.
    by_family: Mapping[str, Mapping[str, Choice]] = field(default_factory=dict)
    neutral: object = None  # accepted with the other families too, since it changes nothing there
    example: str = ""  # as it is typed
    unset: str = "None"  # what an empty field stands for
    flag: str = ""  # if it differs from the name
    # `OPTIONS` takes these from the field of `ModelOptions`.
    name: str = ""
    default: Any = None

    def choices_for(self, family: str) -> Mapping[str, Choice]:
        """With a family that it does not apply to, every choice."""
        every = {key: c for choices in self.by_family.values() for key, c in choices.items()}
        return self.choices or self.by_family.get(family, every)

    def first_choice(self, family: str) -> str | None:
        """Where the choices depend on the family, as links do, this is the family's default."""
        return next(iter(self.choices_for(family)), None)

    def is_set(self, value: object) -> bool:
        empty = isinstance(value, Mapping | list | tuple) and not value
        return not empty and value not in (self.default, self.neutral, None)

    @property
    def description(self) -> str:
        """Its help with the choices or an example, for where no list shows them."""
        choices = [f"{key} (the default)" if key == self.default else key for key in self.choices]
        several = {name: keys for name, keys in self.by_family.items() if len(keys) > 1}
        varying = "; ".join(f"for {name}, {' or '.join(keys)}" for name, keys in several.items())
        parts = [
            self.help if self.label.lower() == self.name else f"{self.label}. {self.help}",
            choices and f"One of: {', '.join(choices)}.",
            varying and f"Choices, with the default first: {varying}.",
            self.example and f"For example: {self.example}",
        ]
        return " ".join(part for part in parts if part)


def _option(default: Any, kind: Kind, label: str, help: str, **more: Any) -> Any:
    return field(default=default, metadata={"option": Option(kind, label, help, **more)})


def _correction(kind: Kind, label: str, help: str, **more: Any) -> Any:
    return _option(
        None, kind, label, help, section=Section.CORRECTIONS, families=(GAUSSIAN,), **more
    )


def _submodel(kind: Kind, label: str, help: str, example: str, *families: str) -> Any:
    return _option(
        None, kind, label, help, section=Section.VARIANCE, families=families, example=example
    )


@dataclass(frozen=True)
class ModelOptions:
    """Plain values only, so that an analysis can store them as JSON."""

    method: str = _option(
        "ml",
        Kind.CHOICE,
        "Method",
        "How the variances are estimated.",
        section=Section.MAIN,
        families=(GAUSSIAN,),
        choices={
            "ml": Choice("Maximum likelihood", "The usual choice for influence."),
            "reml": Choice("REML", "Less biased variances with few groups."),
        },
    )
    family: str = _option(
        GAUSSIAN,
        Kind.CHOICE,
        "Family",
        "The distribution of the response.",
        section=Section.MAIN,
        choices=FAMILIES,
    )
    link: str | None = _option(
        None,
        Kind.CHOICE,
        "Link",
        "The scale on which the predictors act.",
        families=NAMES,
        by_family=_LINKS,
        neutral="identity",
    )
    points: int | None = _option(
        None,
        Kind.WHOLE,
        "Quadrature points",
        "More are more exact; 1 is Laplace.",
        families=NAMES,
        neutral=1,
        unset="Automatic",
    )
    weights: str | None = _option(
        None, Kind.EXPRESSION, "Weights", "A column, or an expression: 1/variance."
    )
    missing: str = _option(
        "drop",
        Kind.CHOICE,
        "A missing predictor",
        "Whether its row is left out, or kept by EM.",
        families=(GAUSSIAN,),
        choices={
            "drop": Choice("Leave the row out", "Only complete rows are used."),
            "em": Choice("Keep the row, by EM", "For a model without groups."),
        },
    )
    error_variance: Mapping[str, float] | None = _correction(
        Kind.BY_NAME, "Error variance", "Of a predictor's measurement error.", example="x = 0.25"
    )
    reliability: Mapping[str, float] | None = _correction(
        Kind.BY_NAME, "Reliability", "The share of variance that is not error.", example="x = 0.8"
    )
    error_covariance: Mapping[str, Mapping[str, float]] | None = _correction(
        Kind.BY_PAIR,
        "Error covariances (Λ)",
        "For predictors whose errors are correlated.",
        example="x1, x2 = 0.05",
    )
    restrictions: Sequence[str] | Mapping[str, Any] | None = _correction(
        Kind.EQUATIONS,
        "Restrictions",
        "What is known of the coefficients, as equations with their variance or sd.",
        example="x1 + x2 = 1, variance 0.04",
        flag="restrict",
    )
    ridge: float | str | None = _correction(
        Kind.NUMBER_OR_AUTO,
        "Ridge parameter (k)",
        "Steadies the coefficients of collinear predictors. A number, or auto.",
    )
    dispersion: str | None = _submodel(
        Kind.FORMULA,
        "Dispersion",
        "A log-linear model for the residual variance, or for the family's dispersion.",
        "~ time",
        GAUSSIAN,
        *(name for name in NAMES if distribution(name).has_dispersion),
    )
    zero_inflation: str | None = _submodel(
        Kind.FORMULA,
        "Zero inflation",
        "A logit model for the chance of an extra zero.",
        "~ 1",
        *(name for name in NAMES if distribution(name).may_inflate_zeros),
    )
    level1: str | None = _submodel(
        Kind.FORMULA,
        "Level-1 random part",
        "A row's variance is z′Ωz, where z holds these columns.",
        "~ time",
        GAUSSIAN,
    )
    correlation: str | None = _submodel(
        Kind.CORRELATION,
        "Correlation",
        "Of a group's residuals: ar1, car1 (continuous time), cs or us (unstructured).",
        "ar1(time | patient)",
        GAUSSIAN,
    )
    known_variance: str | None = _submodel(
        Kind.EXPRESSION,
        "Known variance",
        "For a meta-analysis: each row's sampling variance, as a column or an expression.",
        "se^2",
        GAUSSIAN,
    )
    contrasts: Mapping[str, str] | None = _option(
        None,
        Kind.BY_FACTOR,
        "Contrasts",
        f"How a factor's levels become coefficients: {', '.join(CONTRASTS)}.",
        example="diet=sum",
    )
    df: str = _option(
        SATTERTHWAITE,
        Kind.CHOICE,
        "Degrees of freedom",
        "How the fixed effects are tested.",
        families=(GAUSSIAN,),
        choices={
            SATTERTHWAITE: Choice("Satterthwaite", "The usual choice."),
            KENWARD_ROGER: Choice("Kenward–Roger", "Safer with few groups. It needs REML."),
            KR_OBSERVED: Choice("Kenward–Roger (SAS)", "With the observed information."),
            KR_MMRM: Choice("Kenward–Roger (mmrm)", "With mmrm's second derivatives too."),
            CR2: Choice("Cluster-robust (CR2)", "Allows for a wrong model of the variances."),
            WALD: Choice("Wald (z, χ²)", "As in car and Stata. Too bold with few groups."),
            CONTAINMENT: Choice("Containment (nlme)", "Counted by the levels of grouping."),
            BETWEEN_WITHIN: Choice("Between–within (mmrm)", "Counted by subjects and rows."),
            RESIDUAL: Choice("Residual df", "Rows less coefficients, as in metafor's t test."),
            KNHA: Choice("Knapp–Hartung", "For a meta-analysis with few studies."),
        },
        neutral=WALD,
    )
    subset: str | None = _option(
        None,
        Kind.EXPRESSION,
        "Subset",
        "Only the rows where this condition holds are used.",
        example="age > 8",
        unset="All rows",
    )
    measure: str = _option(
        "gen",
        Kind.CHOICE,
        "Effect size",
        "What the response of a meta-analysis is, so that effects are shown as r or as ratios too.",
        families=(GAUSSIAN,),
        choices={
            "gen": Choice("Not stated", "For a meta-analysis: what its response is."),
            "zcor": Choice("Fisher's z", "A mean effect is also shown as r."),
            "or": Choice("Log odds ratio", "Effects are also shown as odds ratios."),
            "rr": Choice("Log risk ratio", "Effects are also shown as risk ratios."),
            "irr": Choice("Log rate ratio", "Effects are also shown as rate ratios."),
            "rom": Choice("Log ratio of means", "Effects are also shown as ratios."),
        },
    )

    @property
    def has_likelihood(self) -> bool:
        """Whether the fit maximises a likelihood of the response alone: no EM, no correction."""
        corrections = (o.is_set(getattr(self, o.name)) for o in in_section(Section.CORRECTIONS))
        return self.missing != "em" and not any(corrections)

    @property
    def adjusts_errors(self) -> bool:
        """Whether the tests' standard errors take more than the `test_errors` of a fit."""
        return self.df in (KENWARD_ROGER, KR_OBSERVED, KR_MMRM, CR2)

    @property
    def counts_df(self) -> bool:
        """Whether the degrees of freedom follow from counts of rows, groups and coefficients."""
        return self.df in (CONTAINMENT, BETWEEN_WITHIN, RESIDUAL, KNHA)


OPTIONS: dict[str, Option] = {
    f.name: replace(f.metadata["option"], name=f.name, default=f.default)
    for f in fields(ModelOptions)
}


def in_section(section: Section) -> list[Option]:
    return [option for option in OPTIONS.values() if option.section is section]
