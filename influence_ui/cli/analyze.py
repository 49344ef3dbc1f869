"""influence-explorer analyze: fit a model and measure each unit's influence."""

import argparse
from typing import Any

import pandas as pd

from influence_core.checks.results import as_flags
from influence_core.conclusions.findings import findings_of
from influence_core.conclusions.focus import focused
from influence_core.conclusions.verdict import reach_verdict
from influence_core.deletion.outcome import Depth
from influence_core.design import find_units, units_for
from influence_core.design.units import Units
from influence_core.diagnostics.calibration import REPLICATES, calibrate, check_settings
from influence_core.diagnostics.local import find_scheme, influence_graph, local_influence
from influence_core.diagnostics.review import review
from influence_core.diagnostics.units_table import estimates_table
from influence_core.errors import InfluenceError
from influence_core.inference.result import check_confidence
from influence_core.measures.local import BENCHMARKS, DISPLACEMENTS, PARAMETERS
from influence_core.models.model import Model
from influence_core.models.results import coefficient_positions
from influence_ui.cli import analysis_output
from influence_ui.cli.exhibits import chosen_exhibits, table_exhibit
from influence_ui.cli.model import add_model_arguments, fit_model, print_warnings
from influence_ui.cli.output import (
    add_confidence_argument,
    add_focus_argument,
    add_format_argument,
    note,
    progress,
)

_DEPTHS = {"exact": Depth.EXACT, "approximate": Depth.APPROXIMATE, "none": None}
_LOCAL_FLAGS = ("parameters", "displacement", "m0", "benchmark", "graph")
_EXACT_FLAGS = ("coefficient", "estimates", "together", "focus")


def add_parsers(subparsers: Any) -> None:
    summary = "fit a model and measure the influence of each group or row"
    parser = subparsers.add_parser(
        "analyze",
        help=summary,
        usage="%(prog)s FILE [FORMULA] [options]",
        description=summary.capitalize() + ".",
        epilog='Example: %(prog)s sleepstudy.csv "Reaction ~ Days + (Days | Subject)" --level row',
    )
    parser.set_defaults(run=run)
    add_model_arguments(parser)

    add_focus_argument(parser.add_argument_group("findings"))

    add = parser.add_argument_group("deletion").add_argument
    add(
        "--deletion",
        choices=tuple(_DEPTHS),
        help="how far to go (default: exact; with --perturb, none)",
    )
    add(
        "--coefficient",
        action="append",
        metavar="NAME",
        help="add a Cook's distance for these coefficients alone (repeatable)",
    )
    add(
        "--estimates", action="store_true", default=None, help="add the estimates without each unit"
    )
    add("--together", nargs="+", metavar="UNIT", help="delete these units as one set")

    add = parser.add_argument_group("local influence").add_argument
    add(
        "--perturb",
        metavar="SCHEME",
        help="error_variance, response, covariate:COLUMN, random_variance[:TERM] or case_weight",
    )
    add(
        "--parameters",
        nargs="+",
        metavar="NAME",
        help=f"{', '.join(PARAMETERS)} or coefficients (default: all)",
    )
    add("--displacement", choices=tuple(DISPLACEMENTS), help="Zhu and Lee's or Cook's (default: q)")
    add("--m0", type=float, metavar="M0", help="add M(m₀) as the column aggregate")
    add("--benchmark", choices=tuple(BENCHMARKS), help="mean + 2 SD (the default), or 2 × mean")
    add(
        "--graph",
        nargs="?",
        const="",
        metavar="UNIT",
        help="add the influence graph along h_max, or along one unit",
    )

    add = parser.add_argument_group("calibrated cutoffs").add_argument
    add("--calibrate", action="store_true", help="take cutoffs from a parametric bootstrap")
    add("--replicates", type=int, metavar="N", help=f"simulated data sets (default: {REPLICATES})")
    add("--alpha", type=float, help="chance of any flag on clean data (default: 0.05)")
    add("--seed", type=int, help="of the simulations (default: 0)")

    parser.add_argument_group("model check").add_argument(
        "--remedy",
        nargs="?",
        const="",
        metavar="CHECK",
        help="fit and compare the remedy of a failed check, or of all (default: the first)",
    )

    output = parser.add_argument_group("output")
    add_format_argument(output)
    output.add_argument(
        "--top", type=int, metavar="N", help="only the N most influential units (table: 20)"
    )
    output.add_argument(
        "--exhibit",
        action="append",
        metavar="KEY",
        help="add a further table: covariance, random_effects:LEVEL, schemes, eigenvalues, one of "
        "the family's own, or all (repeatable); in CSV it replaces the units",
    )
    add_confidence_argument(output)


def run(args: argparse.Namespace) -> int:
    depth = _depth(args)
    bootstrap = _bootstrap(args)
    check_confidence(args.confidence)
    fit = fit_model(args)
    model = fit.model
    print_warnings(fit, notes_follow=True)
    coefficient_positions(model.estimates, args.coefficient or ())
    focus = focused(model.design, args.focus)

    choices = _local_choices(model, args)
    local = local_influence(model, **choices) if choices else None
    if local is not None and args.m0 is not None:
        local = local.with_aggregate(args.m0)
    exhibits = chosen_exhibits(args.exhibit or (), model, local, args.confidence)
    if local is not None and args.graph is not None:
        graph = influence_graph(model, local, args.graph or None, progress)
        exhibits.append(table_exhibit("influence_graph", "Influence graph", graph))
    if args.format == "csv" and len(exhibits) > 1:
        raise InfluenceError("A CSV holds one table. Ask for one exhibit, or use --format json.")

    units = None if depth is None else _units(model, local.level if local else args.level, args)
    deletion = None if units is None or depth is None else model.deletion(units, depth, progress)
    calibration = None
    if args.calibrate:
        calibration = calibrate(model, units, local=choices, progress=progress, **bootstrap)
    verdict = answers = None
    if units is not None and deletion is not None and not args.together:
        verdict = reach_verdict(model, units, progress, exact=depth == Depth.EXACT)
        if depth == Depth.EXACT and args.format != "csv":  # which holds only the units
            every = args.level is None
            answers = findings_of(model, units, deletion, focus, args.confidence, every, progress)
    judged = review(
        model,
        units,
        deletion,
        exact=depth == Depth.EXACT,
        local=local,
        calibration=calibration,
        verdict=verdict,
        findings=answers,
        chosen=args.coefficient or (),
        benchmark=args.benchmark or "two_sd",
    )
    checks = fit.check()
    remedied = None
    if args.remedy is not None:
        if args.remedy or checks.remedies:
            remedied = fit.try_remedy(args.remedy or None, args.level)
        else:
            note("Note: No failed check has a remedy among the options, so none was fitted.")
    estimates: pd.DataFrame | None = None
    if units is not None and deletion is not None and (args.estimates or args.together):
        estimates = estimates_table(model.estimates, units, deletion)
    found = analysis_output.Analysed(
        fit,
        judged.checked(fit.check, as_flags),
        local,
        calibration,
        estimates,
        exhibits,
        args.top,
        args.confidence,
        checks,
        remedied,
    )
    analysis_output.PRINTERS[args.format](found)
    return 0


def _given(args: argparse.Namespace, flags: tuple[str, ...]) -> dict[str, Any]:
    return {flag: getattr(args, flag) for flag in flags if getattr(args, flag) is not None}


def _depth(args: argparse.Namespace) -> Depth | None:
    """How far to delete. A flag that would have no effect is refused, not ignored."""
    if args.perturb is None and (idle := list(_given(args, _LOCAL_FLAGS))):
        raise InfluenceError(f"--{idle[0]} belongs to local influence. Add --perturb SCHEME.")
    if args.together and (args.perturb is not None or args.calibrate):
        raise InfluenceError(
            "--together gives a single unit, which cannot be perturbed or calibrated. "
            "Run them as separate commands."
        )
    if args.together and args.focus:
        raise InfluenceError(
            "--focus checks one unit at a time, so it does not go with --together. To see a test "
            "without a set of units, use the command conclusions with --set-aside."
        )
    if args.focus and args.format == "csv":
        raise InfluenceError(
            "--format csv prints the table of units, which has no findings for --focus. "
            "Use --format table or --format json."
        )
    if args.top is not None and args.top < 1:
        raise InfluenceError(f"--top is {args.top}. Give a number from 1 up.")
    if args.remedy is not None and args.format == "csv":
        raise InfluenceError("--remedy gives several tables. Use --format table or json.")
    exact = list(_given(args, _EXACT_FLAGS))
    word = args.deletion or ("exact" if exact or args.perturb is None else "none")
    if exact and word != "exact":
        raise InfluenceError(f"--{exact[0]} needs exact deletion. Leave out --deletion {word}.")
    if word == "none" and args.calibrate and args.perturb is None:
        raise InfluenceError("There is nothing to calibrate. Leave out --deletion none.")
    return _DEPTHS[word]


def _bootstrap(args: argparse.Namespace) -> dict[str, Any]:
    given = _given(args, ("replicates", "alpha", "seed"))
    if given and not args.calibrate:
        raise InfluenceError(f"--{next(iter(given))} belongs to calibration. Add --calibrate.")
    settings: dict[str, Any] = {"replicates": REPLICATES, "alpha": 0.05, "seed": 0} | given
    check_settings(**settings)
    return settings


def _local_choices(model: Model, args: argparse.Namespace) -> dict[str, Any] | None:
    if args.perturb is None:
        return None
    asked = None if args.level is None else units_for(model.design, args.level).level
    level = find_scheme(model, args.perturb).level_for(asked)
    if asked not in (None, level):
        note(f"This scheme does not apply to {asked}, so the units are by {level}.")
    names = args.parameters or ["all"]
    return {
        "scheme": args.perturb,
        "level": level,
        "parameters": names[0] if len(names) == 1 else names,
        "displacement": args.displacement or "q",
    }


def _units(model: Model, level: str | None, args: argparse.Namespace) -> Units:
    units = units_for(model.design, level)
    if not args.together:
        return units
    # Commas separate units too, unless a label holds one.
    known = set(map(str, units.labels))
    labels = [
        part for word in args.together for part in ([word] if word in known else word.split(","))
    ]
    return units.merged(find_units(units, labels))
