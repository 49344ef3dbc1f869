"""An option, or a family, is declared in one place, and everything else follows from there."""

import inspect
import json
import re
import shutil
import subprocess
import sys

import pytest

import influence_core as ic
from influence_core.analyses import Service, Settings, Workspace
from influence_core.models.options import ModelOptions
from influence_ui.cli import main
from influence_ui.model.facts import spread_table
from influence_ui.model.fields import options_of, values_of
from influence_ui.model.form import form
from tests.catalogue import ROOT, packaged
from tests.core.analyses.in_process import in_worker

FAMILY = "negative_binomial"
COUNTS = "incidence ~ 1"
NEW_OPTION = """    restarts: int = _option(2, Kind.WHOLE, "Restarts", "To try.", families=NAMES)


OPTIONS: """
TRACE = """
import inspect, json, sys
import influence_core as ic
from influence_core.analyses.records import Analysis, choices_from, plain
from influence_core.tables import ReadOptions
from influence_ui.cli import main
from influence_ui.model.fields import options_of, values_of
from influence_ui.model.form import form

path, formula = "counts.csv", "y ~ 1"
open(path, "w").write("y\\n3\\n5\\n4\\n9\\n6\\n")
data = ic.read_table(path)
options = ic.fit(formula, data, family="poisson", restarts=5).model.options
both = (options, type(options)())
records = [plain(Analysis(None, ReadOptions(), formula, o, ()).choices) for o in both]
field = form(data, {"formula": formula, "values": values_of(options), "followed": None}, None)
field = field["model-restarts"]
flags = ["--family", "poisson", "--restarts", "7", "--output", "report.html"]
assert main(["report", str(path), formula, *flags]) == 0
try:
    ic.fit(formula, data, restarts=5)
except ic.ModelError as error:
    refusal = str(error)
found = {
    "default": inspect.signature(ic.fit).parameters["restarts"].default,
    "documented": "restarts: To try." in ic.fit.__doc__,
    "field": [field.label, field.value],
    "entered": options_of(values_of(options) | {"restarts": "6"}).restarts,
    "stored": choices_from(records[0])["options"].restarts,
    "unset": list(records[1]["options"]),
    "refusal": refusal,
}
open("found.json", "w").write(json.dumps(found))
"""
RELEASED = {"method": "ml", "family": "gaussian", "link": None, "points": None, "weights": None}
RELEASED |= {"missing": "drop", "error_variance": None, "reliability": None}
RELEASED |= {"error_covariance": None, "restrictions": None, "ridge": None}


def test_the_released_arguments_stay():
    formula, data, *options = inspect.signature(ic.fit).parameters.values()
    assert (formula.name, data.name) == ("formula", "data")
    assert [(p.name, p.default) for p in options][: len(RELEASED)] == list(RELEASED.items())
    assert {p.kind for p in options} == {inspect.Parameter.KEYWORD_ONLY}
    with pytest.raises(TypeError, match=r"'famly'.*method, family"):
        ic.fit(COUNTS, packaged("cbpp"), famly="poisson")


def test_one_new_line_makes_an_argument_a_flag_a_field_a_record_and_a_script(tmp_path):
    for package in ("influence_core", "influence_ui", "assets"):
        shutil.copytree(ROOT / package, tmp_path / package)
    declarations = tmp_path / "influence_core/models/options.py"
    text = declarations.read_text("utf-8").replace("\n\nOPTIONS: ", NEW_OPTION)
    declarations.write_text(text, "utf-8")
    subprocess.run([sys.executable, "-c", TRACE], cwd=tmp_path, check=True)
    found = json.loads((tmp_path / "found.json").read_text())
    assert "'restarts' does not apply to the Gaussian family" in found.pop("refusal")
    assert found == {
        "default": 2,
        "documented": True,
        "field": ["Restarts", "5"],
        "entered": 6,
        "stored": 5,
        "unset": list(RELEASED),  # so the ids of stored analyses do not change
    }
    assert "restarts=7" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    "chosen",
    [
        {"family": "binomial"},
        {"family": "binomial", "link": "probit", "points": 7, "weights": "1/v"},
        {"method": "reml", "missing": "em", "ridge": "auto", "restrictions": ["a = 1", "b = 2"]},
        {"reliability": {"a": 0.8}, "error_covariance": {"a": {"b": 0.1}}, "ridge": 0.0},
    ],
)
def test_the_form_gives_back_what_it_was_filled_with(chosen):
    assert options_of(values_of(ModelOptions(**chosen))) == ModelOptions(**chosen)


def test_a_family_is_named_only_where_it_is_declared():
    naming = {
        path.relative_to(ROOT).as_posix()
        for folder in ("influence_core", "influence_ui", "pages", "assets")
        for path in (ROOT / folder).rglob("*")
        if path.suffix in (".py", ".js", ".html")
        and path.parent.name != "saved"  # these readers look for R's name for it
        and re.search("negative.?binomial", path.read_text("utf-8"), re.I)
    }
    assert naming == {f"influence_core/models/families/{name}.py" for name in ("__init__", FAMILY)}


def test_that_family_works_everywhere(tmp_path, capsys):
    data, options = packaged("cbpp").head(10), ModelOptions(family=FAMILY, points=1)
    path = tmp_path / "counts.csv"
    data.to_csv(path, index=False)
    fit = ic.fit(COUNTS, data, family=FAMILY, points=1)
    assert fit.theta.index[-1] == "dispersion"
    assert spread_table(fit.model).sd.isna().all()  # a dispersion is no variance

    page = form(data, {"formula": COUNTS, "values": values_of(options), "followed": None}, None)
    assert {"value": FAMILY, "label": "Negative binomial"} in page["model-family"].data
    assert [page[f"model-{name}-box"].hidden for name in ("points", "link")] == [False, True]
    assert options_of(values_of(options)) == options

    words = [str(path), COUNTS, "--family", FAMILY, "--points", "1"]
    assert main(["analyze", *words, "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out)["fit"]["theta"] == pytest.approx(dict(fit.theta))
    assert main(["report", *words, "--output", str(tmp_path / "report.html")]) == 0
    assert FAMILY in (tmp_path / "report.html").read_text("utf-8")

    service = Service(Settings(data_dir=str(tmp_path / "data"), cache_dir=str(tmp_path / "cache")))
    space = Workspace(service, "owner")
    upload = space.add_upload(path.read_bytes(), path.name)
    stored = space.analysis(space.create(upload, None, COUNTS, options).id)
    assert in_worker(space, stored).model.estimates.loglik == pytest.approx(fit.loglik)

    with pytest.raises(ic.ModelError, match="Binomial, Poisson, Negative binomial, Gamma"):
        ic.fit(COUNTS, data, points=5)
