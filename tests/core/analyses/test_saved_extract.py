import lzma

from influence_core.analyses import extracts
from influence_core.models.options import ModelOptions
from influence_core.saved_models import SavedModels
from influence_core.tables import ReadOptions
from tests.core.analyses.in_process import in_worker
from tests.core.tables.test_saved_models import SAMPLES


def test_sharing_the_models_columns_leaves_its_environment_behind(space):
    content = (SAMPLES / "environment.rds").read_bytes()
    assert b"Private Lane" in lzma.decompress(content)
    saved = SavedModels(SAMPLES / "environment.rds").listed("m").saved
    upload, options = space.add_upload(content, "m.rds"), ModelOptions(**saved.options)
    analysis = space.create(upload, ReadOptions(model="m"), saved.formula, options)
    made = in_worker(space, analysis).result(extracts.extract)
    assert made.columns == ("y", "marked(x)", "id")
    assert not any(word in made.content for word in (b"Private", b"file.create", b"clinic"))
    copy = in_worker(space, extracts.share(space, analysis, made))
    assert copy.model.reproduction.text == "This reproduces your fit from lme4."
