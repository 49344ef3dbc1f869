"""The scripts that reproduce a report. Users' text enters it only as literals."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from influence_core import calls
from influence_core.analyses.extracts import extract_name
from influence_core.analyses.records import plain
from influence_core.calls.r_code.new_columns import r_columns
from influence_core.design import units_for
from influence_core.models.options import ModelOptions
from influence_core.tables import ReadOptions, describe
from influence_ui.export import download_name
from influence_ui.reporting.contents import Contents, Source


def script(contents: Contents) -> str:
    model = contents.model
    lines = _reading(contents.source)
    options = _changed(model.options, ModelOptions())
    lines.append(f"fit = {_call('ic.fit', [repr(model.design.formula), 'data'], options)}")
    if contents.steps:
        lines.append("original = fit")
        lines += [f"fit = fit.{s.action}({list(s.units)!r}, {s.level!r})" for s in contents.steps]
    same = f"abs(fit.loglik - {model.estimates.loglik:.4f}) < 0.01".replace("- -", "+ ")
    lines.append(f'assert {same}, "These are not the data of the report."')
    lines.append(f"level, confidence = {contents.units.level!r}, {contents.confidence!r}")
    tests = [f"    {question.hypothesis.selectors!r}," for question in contents.questions]
    lines += ["tests = [", *tests, "]"]
    judged = ["level"]
    if local := contents.local:
        scheme = [repr(local.scheme), repr(local.level)]
        settings = {"parameters": local.parameters, "displacement": local.displacement}
        lines.append(f"local = {_call('fit.local_influence', scheme, settings)}")
        judged.append("influence=local")
    if calibration := contents.calibration:
        settings = {name: getattr(calibration, name) for name in ("replicates", "alpha", "seed")}
        given = judged if "m0" in calibration.envelopes else judged[:1]
        lines.append(f"cutoffs = {_call('fit.calibrate', given, settings)}")
        judged.append("calibration=cutoffs")
    judged.append("confidence=confidence")
    findings, design = contents.findings, model.design
    focus = [effect.gravest.hypothesis.selectors for effect in findings.effects if findings.marked]
    lines.append(f"focus = {focus!r}")
    others = [g for g in design.groupings if g not in (contents.units.level, *findings.unchecked)]
    if others and contents.units.level == units_for(design, None).level:
        judged[0], others = "None", []  # which checks every grouping factor
    judged.append("focus=focus")
    lines += [
        f"review = {_call('fit.review', judged, {'benchmark': contents.benchmark})}",
        "",
        "print(fit)",
        "print(fit.coefficients(confidence).to_string())",
        *["print(original.compare(fit, confidence).to_string())"] * bool(contents.steps),
        'print(*review.summary, sep="\\n")',
        *(f"print(fit.review({g!r}, confidence=confidence, focus=focus))" for g in others),
        "units = review.deletion.table",
        'print(units[units["matters"] | (units["unusual"] != "")].to_string())',
        "print(fit.overview(level, confidence=confidence).to_string())",
        "print(fit.variance_ranges(level).to_string())",
        "for test in tests:",
        '    asked = {**test, "level": level, "confidence": confidence}',
        "    print(fit.leave_one_out(**asked).to_string(max_rows=200))",
        "    found = fit.overturn(**asked)",
        '    print(found, found.table.to_string(), sep="\\n")',
        "    print(fit.joint_influence(**asked).to_string())",
    ]
    return "\n".join(lines) + "\n"


def _reading(source: Source) -> list[str]:
    """The lines up to those that make `data`."""
    start = ["import influence_core as ic", ""]
    if source.reading is None:
        advice = '# The data were a data frame. First save it: data.to_parquet("data.parquet")'
        return [*start, advice, 'data = ic.read_table("data.parquet")']
    path = f"ic.example_path({source.example!r})" if source.example else repr(source.name)
    if source.data_file:
        saved = _call("ic.read_fit", [path, repr(source.reading.model)], {"data": source.data_file})
        return [*start, f"data = {saved}.data"]
    read = f"data = {_call('ic.read_table', [path], _changed(source.reading, ReadOptions()))}"
    if source.example or not source.uploaded:
        return [*start, read]
    shared = dict.fromkeys(map(download_name, (source.name, extract_name(source.name))))
    return [
        "from os.path import exists",
        "",
        *start,
        "# Without the data file, an analysis that was downloaded with the Share button serves.",
        f"shared = list(filter(exists, {list(shared)!r}))",
        f"if shared and not exists({path}):",
        "    data = ic.read_table(shared[0])",
        "else:",
        *(f"    {line}" for line in read.split("\n")),
    ]


def r_script(contents: Contents) -> str:
    """The model alone: R has no counterpart of the rest."""
    model = contents.original
    notes = ["# d is the data frame as it was read here, with the same rows and factor levels."]
    if columns := r_columns(model.design.data):
        notes = [
            "# d has the file's columns as they were read here, with the same factor levels,",
            "# and the rows that meet any row filter on those columns.",
            *columns,
        ]
    if describe(model.design.data).saved:
        notes += [
            "# A name in backticks, such as `log(x)`, is a column of the saved model's frame.",
            "# The frame's weights and offset must have the names that the call gives them.",
        ]
    notes += ["# This is the model before the what-if."] * bool(contents.steps)
    return "\n".join([*notes, calls.r_call(model.design.formula, model.options, model.design)])


def _changed(options: Any, defaults: Any) -> dict[str, Any]:
    usual = plain(asdict(defaults))
    return {name: value for name, value in plain(asdict(options)).items() if value != usual[name]}


def _call(function: str, arguments: list[str], keywords: Mapping[str, Any]) -> str:
    parts = [*arguments, *(f"{name}={value!r}" for name, value in keywords.items())]
    if len(line := f"{function}({', '.join(parts)})") < 88:
        return line
    return f"{function}(\n" + "".join(f"    {part},\n" for part in parts) + ")"
