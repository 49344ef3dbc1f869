"""Choose the family that a set of options asks for, and fit it."""

from dataclasses import replace

import pandas as pd

from influence_core.design import build_design
from influence_core.design.design import Design
from influence_core.design.submodels import SubmodelTexts
from influence_core.design.values import listing
from influence_core.errors import ModelError
from influence_core.models import families
from influence_core.models.model import Model
from influence_core.models.options import FAMILIES, OPTIONS, ModelOptions, Section, in_section
from influence_core.models.sensitivity import refuse_test_options, refuse_tests
from influence_core.tables import describe


def design_for(formula: str, data: pd.DataFrame, options: ModelOptions) -> Design:
    family_for(options)
    known = None if options.family == "gaussian" else families.distribution(options.family)
    design = build_design(
        formula,
        data,
        weights=options.weights,
        binomial=bool(known and known.response == "trials"),
        counts=bool(known and known.response == "count"),
        ordinal=bool(known and known.response == "ordered"),
        keep_missing_predictors=options.missing == "em",
        contrasts=options.contrasts,
        subset=options.subset,
        submodels=SubmodelTexts(
            **{
                option.name: getattr(options, option.name)
                for option in in_section(Section.VARIANCE)
            }
        ),
    )
    if design.zero_inflation is not None and design.y.all():
        raise ModelError(
            f"Zero inflation needs zeros, but {design.response} is not 0 in any row in use. "
            "Leave the zero-inflation model out."
        )
    refuse_tests(design, options)
    saved = describe(data).saved
    own = saved and (saved.formula, _estimator(ModelOptions(**saved.options)))
    if saved and own == (formula, _estimator(options)):
        notes = [*saved.notes, *design.notes]
        if (df := saved.options.get("df", options.df)) != options.df:
            label = OPTIONS["df"].choices[df].label
            notes.append(f"For the tests that R gave, choose the degrees of freedom {label}.")
        return replace(design, saved=saved, notes=tuple(notes))
    return design


def _estimator(options: ModelOptions) -> ModelOptions:
    """The options that decide the estimates, spelled in one way."""
    link = options.link or OPTIONS["link"].first_choice(options.family)
    return replace(options, link=link, df=ModelOptions().df, measure=ModelOptions().measure)


def family_for(options: ModelOptions) -> type[Model]:
    """Families are imported on demand, which keeps start-up quick."""
    _check(options)
    if options.family != "gaussian":
        from influence_core.models.generalized import GeneralizedModel

        return GeneralizedModel
    if options.missing == "em":
        from influence_core.models.incomplete import IncompleteModel

        return IncompleteModel
    if _any_set(options, Section.CORRECTIONS):
        from influence_core.models.measurement import MeasurementModel

        return MeasurementModel
    if _any_set(options, Section.VARIANCE):
        from influence_core.models.structured import StructuredModel

        return StructuredModel
    from influence_core.models.gaussian import GaussianModel

    return GaussianModel


def _any_set(options: ModelOptions, section: Section) -> bool:
    return any(option.is_set(getattr(options, option.name)) for option in in_section(section))


def _check(options: ModelOptions) -> None:
    for name, option in OPTIONS.items():
        value, choices = getattr(options, name), list(option.choices)
        if choices and value not in (*choices, option.default):
            known = listing(choices, len(choices), "or")
            raise ModelError(f"'{value}' is not a choice for {name}. Use {known}.")
    special = {
        f"the {options.family.replace('_', ' ')} family": options.family != "gaussian",
        "EM for missing predictors": options.missing == "em",
        "measurement error, restrictions or ridge": _any_set(options, Section.CORRECTIONS),
        "REML": options.method == "reml",
    }
    asked = [name for name, chosen in special.items() if chosen]
    plain = options.missing != "em" and not _any_set(options, Section.CORRECTIONS)
    if not plain and _any_set(options, Section.VARIANCE):
        asked.append("a model for the residuals' variance or correlation")
    if len(asked) > 1:
        raise ModelError(f"A model cannot combine {asked[0]} with {asked[1]}. Choose one of them.")
    for name, option in OPTIONS.items():
        if options.family not in option.families and option.is_set(getattr(options, name)):
            others = [FAMILIES[family].label for family in option.families]
            raise ModelError(
                f"The option '{name}' does not apply to the {FAMILIES[options.family].label} "
                f"family. Leave it out, or choose the family {listing(others, len(others), 'or')}."
            )
    refuse_test_options(options)
