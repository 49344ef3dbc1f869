"""The command line without a formula, on the models that two versions of R have saved."""

import json

import pytest

from influence_ui.cli import main
from tests.catalogue import shared, shared_cases

CASES = [
    pytest.param(
        case if case["name"] == "absent" else {**case, "file": f"fits/{version}/{case['file']}"},
        id=f"{version}-{case['name']}",
    )
    for version in ("r-4.2", "r-4.5")
    for case in shared_cases(f"fits/{version}/fits.json")
]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_saved_model_gives_rs_rows_coefficients_and_deletions(case, capsys):
    words = ["analyze", str(shared(case["file"])), "--format", "json"]
    words += ["--model", case["model"]] if case.get("model") else []
    words += ["--level", case["level"], "--estimates"] if case.get("deleted") else []
    assert main(words) == 0
    found = json.loads(capsys.readouterr().out)

    def near(expected):
        return {k: pytest.approx(v, abs=0.01 * case["se"][k]) for k, v in expected.items()}

    assert found["fit"]["n"] == case["n"]
    assert list(found["fit"]["beta"]) == list(case["beta"])
    assert found["fit"]["beta"] == near(case["beta"])
    assert any(note.startswith("This reproduces your fit") for note in found["notes"])
    units = {str(row["unit"]): row for row in found["units"]}
    for unit, expected in (case.get("deleted") or {}).items():
        assert {name: units[unit][f"beta:{name}"] for name in expected} == near(expected)
