"""Format 1 with the options that ff980b0 added. That release wrote the files: never redo them."""

import json
import shutil
from pathlib import Path

import pytest

from influence_core.analyses import Workspace
from influence_core.models.options import ModelOptions
from tests.core.analyses.in_process import in_worker

STORED = Path(__file__).parent / "format_1" / "ff980b0"
ADDED = "dispersion zero_inflation level1 correlation known_variance contrasts df subset"


def test_each_analysis_opens_with_its_id_and_its_fit(open_service, tmp_path):
    fits = json.loads((STORED / "fits.json").read_text("utf-8"))
    assert set(ADDED.split()) <= {name for fit in fits.values() for name in fit["options"]}
    shutil.copytree(STORED / "data", tmp_path / "data")
    space = Workspace(open_service(), "owner")
    for stored_id, fit in fits.items():
        analysis, options = space.analysis(stored_id), ModelOptions(**fit["options"])
        assert analysis.options == options
        assert space.create(analysis.upload, None, fit["formula"], options).id == stored_id
        assert in_worker(space, analysis).model.estimates.loglik == pytest.approx(fit["loglik"])
