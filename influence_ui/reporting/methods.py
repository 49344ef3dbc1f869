"""The report's account of its methods, and the works that it cites."""

from collections.abc import Iterator

from influence_core.design.wording import singular
from influence_core.diagnostics.schemes import find_scheme
from influence_core.inference.hypothesis import RATIO, TERM, TERM_II
from influence_core.inference.testing import describe_tests, method_key
from influence_core.measures import PANELS, REFERENCES
from influence_core.measures.local import DISPLACEMENTS
from influence_ui.reporting.contents import Contents

FINDINGS_METHOD = (
    "A result holds if no deletion changed whether it was significant, reversed the sign of a "
    "significant estimate or made the test impossible. It rests on a unit if that unit was needed "
    "for the test, or if its deletion changed the outcome and it stood out from the others. A unit "
    "stood out if it disagreed with them (a Bonferroni-corrected outlier test of its influence on "
    "the estimate), or if it supplied at least 20% of the information about the effect and three "
    "times the average share. Any other result is borderline. The same deletions gave jackknife "
    "standard errors and tests (MacKinnon et al., 2023)."
)


def cited(contents: Contents) -> set[str]:
    tests = {method_key(contents.model)} & REFERENCES.keys()
    local = {"zhu_lee"} if contents.local else set()
    return (
        {*contents.model.references, "broderick", "rosner", "jackknife"}
        | tests
        | local
        | ({"ghapani"} if contents.calibration else set())
    )


def methods_text(contents: Contents) -> str:
    model, level, local = contents.model, contents.units.level, contents.local
    measures = "; ".join(PANELS[key].label for key in model.main_panels())
    parts = [
        f"{model.description}. Coefficients were assessed by {describe_tests(model)}.",
        *_further_tests(contents),
        f"Each {singular(level)} was left out in turn and the model fitted again.",
        FINDINGS_METHOD,
        f"The measures were: {measures}.",
        "Cook's distances use the full fit's metric, undivided by the number of parameters.",
        "A unit was said to matter if leaving it out moved some combination of the fixed effects "
        "by at least one standard error, or made an estimate infinite.",
        "It was called unusual if its residuals went beyond those of data simulated from the "
        "model, in a generalized ESD test at the 5% level for all units together.",
    ]
    if local:
        scheme, kind = (
            find_scheme(model, local.scheme).label,
            DISPLACEMENTS[local.displacement].label,
        )
        each = singular(local.level)
        parts.append(f"Local influence used the perturbation '{scheme}' for each {each} ({kind}).")
    parts += [
        *([contents.calibration.description] if contents.calibration else []),
        "Small sets that overturn the result were sought greedily and confirmed by refitting, so "
        "their sizes are upper bounds.",
    ]
    return " ".join(parts)


def _further_tests(contents: Contents) -> Iterator[str]:
    asked = [question.hypothesis for question in contents.questions]
    kinds, method = {each.kind for each in asked}, describe_tests(contents.model, "F")
    if TERM in kinds or (contents.overview["kind"] == TERM).any():
        marked = ", except where they are marked as type II" * (TERM_II in kinds)
        yield f"Whole terms were assessed by type III {method}{marked}."
    if TERM_II in kinds:
        yield (
            "A type II test takes a term after all others but those that contain it, and is "
            "unrelated to the type II approximation of Cook's distance."
        )
    if RATIO in kinds:
        yield "A likelihood ratio compares two fits by maximum likelihood to the same rows."
    if any(question.overturn.full.means > 2 for question in contents.questions):
        yield "Where more than two levels were compared in pairs, Tukey's adjustment was used."
