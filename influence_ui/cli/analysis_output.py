"""What `analyze` found, as a table, CSV or JSON."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from influence_core.api import Fit
from influence_core.checks.results import Checks
from influence_core.conclusions.remedied import Comparison
from influence_core.deletion.statuses import OK
from influence_core.diagnostics.calibration import Calibration
from influence_core.diagnostics.local import LocalInfluence
from influence_core.diagnostics.review import Review
from influence_core.measures import PANELS
from influence_core.models.model import Model
from influence_core.models.results import Exhibit
from influence_core.printing import heading
from influence_ui.cli.exhibits import fit_exhibits
from influence_ui.cli.model import model_warnings
from influence_ui.cli.output import note, print_csv, print_json, print_section, print_text
from influence_ui.formatting import number
from influence_ui.model.facts import fit_notes
from influence_ui.reporting import checks as check_tables

_TOP = 20
_ASKED_FOR = ("cook_chosen", "aggregate", "m0_error")  # present only when they are wanted


@dataclass(frozen=True)
class Analysed:
    fit: Fit
    review: Review  # at one level, or at none
    local: LocalInfluence | None
    calibration: Calibration | None
    estimates: pd.DataFrame | None  # without each unit
    exhibits: list[Exhibit]
    top: int | None
    confidence: float
    checks: Checks
    remedied: Comparison | None

    @property
    def model(self) -> Model:
        return self.fit.model

    def units(self, top: int | None) -> pd.DataFrame:
        """All units in their own order, or the `top` ones by influence."""
        if not self.review.rankings:
            return pd.DataFrame(columns=["unit", "n", "status"])
        ranking = self.review.rankings[0]
        table = ranking.table
        if "status" not in table:
            table = table.assign(status=OK)
        if self.estimates is not None:
            table = pd.concat([table, self.estimates.drop(columns=["unit", "status"])], axis=1)
        return table if top is None else table.iloc[ranking.order[:top]]

    @property
    def notes(self) -> list[str]:
        calibrated = [self.calibration.description] if self.calibration else []
        return [*fit_notes(self.model), *self.review.notes, *calibrated]

    @property
    def paragraphs(self) -> list[list[str]]:
        """Of the summary. A set deleted together has no other unit to stand out from."""
        compared = any(len(ranking.units) > 1 for ranking in self.review.rankings)
        return self.review.paragraphs if compared else list(filter(None, [[*self.review.cautions]]))

    @property
    def verdict(self) -> dict[str, list[Any]] | None:
        """None unless the units of a whole level were deleted."""
        review = self.review
        if not (review.deletion and review.deletion.summary and review.deletion.summary.verdict):
            return None
        findings = review.findings.to_dict("records")
        return {"matters": review.matters, "unusual": review.unusual, "findings": findings}


def _as_json(found: Analysed) -> None:
    rankings = found.review.rankings
    verdicts = rankings[0].verdicts if rankings else {}
    cutoffs = {key: v.cutoff for key, v in verdicts.items() if v.cutoff is not None}
    document: dict[str, Any] = {
        "fit": _fit(found.model, found.confidence),
        "level": rankings[0].units.level if rankings else None,
        "units": found.units(found.top),
        "benchmarks": {"m0": found.local.benchmark if found.local else None} | cutoffs,
        "warnings": model_warnings(found.fit),
        "notes": found.notes,
        "summary": [text for paragraph in found.paragraphs for text in paragraph],
        "verdict": found.verdict,
        "checks": found.checks.records,
    }
    if remedied := found.remedied:
        document["remedy"] = {
            "options": remedied.options,
            "fits": remedied.fits.to_dict("records"),
            "estimates": remedied.estimates,
            "summary": remedied.summary,
            "warnings": remedied.warnings,
        }
    if local := found.local:
        names = ("scheme", "parameters", "displacement", "c_max", "b_max", "spectrum")
        document["local"] = {name: getattr(local, name) for name in names}
        document["local"]["benchmarks"] = local.benchmarks()
    if calibration := found.calibration:
        names_kept = ("replicates", "failed", "alpha", "seed")
        document["calibration"] = {name: getattr(calibration, name) for name in names_kept}
        document["calibration"]["bounds"] = {k: e.bounds for k, e in calibration.envelopes.items()}
    if found.exhibits:
        document["exhibits"] = {exhibit.key: exhibit.frame for exhibit in found.exhibits}
    _print_notes(found)
    print_json(document)


def _fit(model: Model, confidence: float) -> dict[str, Any]:
    design, estimates = model.design, model.estimates
    return {
        "n": design.n,
        "loglik": estimates.loglik,
        "singular": bool(estimates.singular),
        "beta": dict(zip(estimates.beta_names, estimates.beta, strict=True)),
        "theta": dict(zip(estimates.theta_names, estimates.theta, strict=True)),
        "converged": bool(estimates.converged),
        "description": model.description,
        "formula": design.formula,
        "groups": {name: len(grouping.labels) for name, grouping in design.groupings.items()},
        "dropped": design.dropped,
        **{exhibit.key: exhibit.frame for exhibit in fit_exhibits(model, confidence)},
    }


def _as_csv(found: Analysed) -> None:
    _print_notes(found)
    if found.review.cautions:
        note(f"Warning: {' '.join(found.review.cautions)}")
    print_csv(found.exhibits[0].frame if found.exhibits else found.units(found.top))


def _as_table(found: Analysed) -> None:
    model = found.model
    _print_notes(found)
    print_text("\n".join(heading(model, found.fit.steps)))
    always = {exhibit.key: exhibit for exhibit in fit_exhibits(model, found.confidence)}
    for exhibit in always.values():
        print_section(exhibit.title, exhibit.frame.dropna(axis=1, how="all"))
    for paragraph in found.paragraphs:
        print_text("\n" + textwrap.fill(" ".join(paragraph), 100, break_on_hyphens=False))
    if found.review.rankings:
        _print_units(found)
    for exhibit in found.exhibits:
        if exhibit.key not in always:
            print_section(exhibit.title, exhibit.frame)
    if found.remedied:
        _print_remedy(found.remedied)


def _print_remedy(found: Comparison) -> None:
    print_section(found.label, check_tables.fits(found))
    print_section("Estimates (standard errors)", check_tables.estimates(found))
    words = " ".join([*found.summary, *found.warnings])
    print_text("\n" + textwrap.fill(words, 100, break_on_hyphens=False))


def _print_units(found: Analysed) -> None:
    ranking = found.review.rankings[0]
    table = found.units(found.top or _TOP)
    panels = [PANELS[key] for key in (*found.review.panels, *_ASKED_FOR)]
    measures = [column for panel in panels for column in panel.columns if column in table]
    remarks = [name for name in ("matters", "unusual", "flagged") if any(table.get(name, ()))]
    remarks += ["status"] * any(table["status"] != OK)
    title = f"Influence by {ranking.units.level}"
    if len(table) < len(ranking.units):
        title += f": the top {len(table):,} of {len(ranking.units):,}"
    print_section(title, table[["unit", "n", *measures, *remarks]])
    lines = []
    for key, verdict in ranking.verdicts.items():
        if verdict.main and verdict.envelope is not None:
            bounds = ", ".join(number(bound, 4) for bound in verdict.envelope.bounds[:3])
            lines.append(f"Cutoffs for {key}, from the largest down: {bounds}, … ({verdict.label})")
        elif verdict.main and verdict.cutoff is not None:
            lines.append(f"Cutoff for {key}: {number(verdict.cutoff, 4)} ({verdict.label})")
    if found.local:
        lines.append(f"C_max: {number(found.local.c_max, 4)}")
    if lines:
        print_text("\n" + "\n".join(lines))
    if found.estimates is not None:
        columns = found.estimates.columns.drop("status")
        print_section("Estimates without each unit", table[columns])


def _print_notes(found: Analysed) -> None:
    for text in found.notes:
        note(f"Note: {text}")


PRINTERS: dict[str, Callable[[Analysed], None]] = {
    "table": _as_table,
    "csv": _as_csv,
    "json": _as_json,
}
