"""An analysis that holds only its model's columns, for sharing.

It is an upload of its own, made by a job, so no page has to hide anything from its recipient.
"""

import hashlib
import io
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import pandas as pd

from influence_core.analyses import codec, quotas
from influence_core.analyses.jobs import Job, task
from influence_core.analyses.records import Analysis
from influence_core.analyses.workspace import Workspace
from influence_core.conclusions.what_if import apply_steps
from influence_core.design import sources, units_for
from influence_core.design.design import Design
from influence_core.design.renamed_words import renamed_words
from influence_core.design.units import ROW
from influence_core.design.words import Words
from influence_core.errors import DataError, InfluenceError
from influence_core.inference.hypothesis import Hypothesis
from influence_core.inference.selection import select_one
from influence_core.models.options import OPTIONS, Kind
from influence_core.models.selection import design_for
from influence_core.tables import ReadOptions, load_table
from influence_core.tables.columns import label_codes
from influence_core.tables.extract import write_extract

_ENDING = " (shared columns)"
# The other kinds of option can only name variables of the formula.
_SOURCES = {
    Kind.EXPRESSION: sources.of_expression,
    Kind.CORRELATION: sources.of_expression,
    Kind.FORMULA: sources.of_one_sided,
}


@dataclass(frozen=True)
class Extract:
    columns: tuple[str, ...]
    others: tuple[str, ...]  # the table's columns that are left out
    rows: int
    content: bytes
    absent: tuple[tuple[str, str], ...] = ()  # columns and named levels that no row of it has
    lacking: tuple[str, ...] = ()  # tests that the model lacks, which may name another column


@task(needs_fit=False, worded=True)
def extract(job: Job, *, levels: Sequence[str] = (), tests: Sequence[str] = ()) -> Extract:
    """`levels` and `tests` are the view's. A level that the data lack is passed over."""
    analysis, data, design = job.analysis, job.table, job.design
    job.progress(0, "Copying the model's columns")
    needed = model_columns(analysis, data) | set(analysis.words.labels.values())
    for level in {*levels, *(step.level for step in analysis.steps)} - {ROW}:
        with suppress(InfluenceError):
            if level in levels:
                units_for(design, level)
            needed |= sources.of_expression(level, data)
    columns = [name for name in data.columns if name in needed]
    original = replace(job, analysis=replace(analysis, steps=())).design
    content = write_extract(data, columns, bool(analysis.reading.where), bool(original.saved))
    with Words().in_use():  # as when the design was built
        _require_same(analysis, design, content)
    others = tuple(name for name in data.columns if name not in needed)
    absent, lacking = _absent(analysis.words, data), _lacking(design, tests)
    return Extract(tuple(columns), others, len(data), content, absent, lacking)


def share(space: Workspace, analysis: Analysis, made: Extract) -> Analysis:
    """The same analysis of the extract, with no parent. Asking again gives the same one."""
    service, store, origin = space.service, space.service.store, analysis.upload
    if origin.origin and not made.others and analysis.reading == ReadOptions():
        return analysis  # it is such an extract already
    if origin.owner != space.visitor:  # so that their list has an entry by which to delete it
        store.add_analysis(origin, analysis.choices, analysis.id, space.visitor)
    wanted = (space.visitor, hashlib.sha256(made.content).hexdigest())
    name = extract_name(origin.name)
    with store.lock():
        store.upload(origin.id)
        known = [u for u in store.extracts(origin.id) if (u.owner, u.sha256) == wanted]
        # It takes up storage, but is not one of the hour's uploads.
        chunks = quotas.metered(service, space.visitor, io.BytesIO(made.content))
        upload = (
            known[0] if known else store.add_upload(chunks, name, space.visitor, origin=origin.id)
        )
    store.copies.mend(upload, [made.content])
    store.renew(upload)
    words = renamed_words(analysis.words, dict.fromkeys(made.others))
    for column, level in made.absent:  # a filter may be there to keep them private
        words = words.updated(levels={column: {level: ""}})
    return space.create(upload, None, analysis.formula, analysis.options, analysis.steps, words)


def extract_name(name: str) -> str:
    return PurePosixPath(name).stem.removesuffix(_ENDING) + f"{_ENDING}.parquet"


def _absent(words: Words, data: pd.DataFrame) -> tuple[tuple[str, str], ...]:
    held = {c: set(label_codes(data, c)[1]) for c in words.levels if c in data.columns}
    return tuple((c, level) for c in held for level in sorted(words.levels[c].keys() - held[c]))


def _lacking(design: Design, tests: Sequence[str]) -> tuple[str, ...]:
    lacking = []
    for key in tests:
        try:
            select_one(design, **Hypothesis.from_key(key).selectors)
        except InfluenceError:
            lacking.append(key)
    return tuple(lacking)


def model_columns(analysis: Analysis, data: pd.DataFrame) -> set[str]:
    found = sources.of_formula(analysis.formula, data)
    for name, option in OPTIONS.items():
        if option.kind in _SOURCES and (text := getattr(analysis.options, name)):
            found |= _SOURCES[option.kind](text, data)
    return found


def _require_same(analysis: Analysis, design: Design, content: bytes) -> None:
    """Read the extract as its recipient will, and compare every matrix, label and row number."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "extract.parquet"
        path.write_bytes(content)
        data = load_table(path, ReadOptions())
    with suppress(InfluenceError):
        again = apply_steps(design_for(analysis.formula, data, analysis.options), analysis.steps)
        if _numbers(again) == _numbers(design):
            return
    raise DataError(
        "The model's columns alone would not give exactly the same results, so no link was made. "
        "Share the whole file, or upload a copy without the columns that must stay private."
    )


def _numbers(design: Design) -> bytes:
    return codec.encode(replace(design, data=pd.DataFrame(), recipe=None, warnings=(), saved=None))
