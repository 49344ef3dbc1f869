"""Saved models that are cut short or changed at random end in a fit or in a clear refusal."""

import lzma
import struct
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest

import influence_core as ic
from influence_core.calls.saved import with_saved_model
from influence_core.errors import InfluenceError
from influence_core.models.options import ModelOptions
from influence_core.models.selection import design_for
from influence_core.reading import prepared
from influence_core.tables import ReadOptions, describe
from influence_core.tables.r_stream import RObject, parse
from influence_core.tables.reader import interpreted
from influence_core.tables.saved.file import ModelFile

SAMPLES = Path(__file__).parent / "samples" / "saved"
PACKED = (SAMPLES / "lmer.rds").read_bytes()
STREAM = lzma.decompress(PACKED)
WORDS = (0, 1, -1, 2, 16, 19, 254, 255, 2**31 - 1, -(2**31), 10**8)
STRANGERS = (
    RObject("NULL"),
    RObject("environment"),
    RObject("symbol", "other"),
    RObject("list", []),
    RObject("character", []),
    RObject("character", [None]),
    RObject("character", [b"\xff`(", ""]),
    RObject("logical", np.array([-(2**31)])),
    RObject("double", np.array([])),
    RObject("double", np.array([np.inf, -1.5, 1e300])),
    RObject("integer", range(2 * 10**9)),
)


def outcome(work, *arguments):
    """'opened', or 'refused' with a sentence. Any other error fails the test."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            work(*arguments)
    except InfluenceError as error:
        sentence = getattr(error, "reason", str(error))
        assert len(sentence.split()) > 3
        assert "Error" not in sentence
        return "refused"
    return "opened"


def from_bytes(content, folder):
    (path := folder / "m.rds").write_bytes(content)
    return outcome(ic.read_fit, path)


@pytest.mark.parametrize("whole", [PACKED, STREAM], ids=["packed", "plain"])
def test_a_file_that_is_cut_short_is_refused(whole, tmp_path):
    ends = np.random.default_rng(1).integers(0, len(whole), 40)
    assert {from_bytes(whole[:end], tmp_path) for end in ends} == {"refused"}


def test_changed_bytes_give_a_fit_or_a_refusal(tmp_path, seed=2, count=120):
    rng, outcomes = np.random.default_rng(seed), set()
    for turn in range(count):
        content = bytearray(STREAM if turn % 10 else PACKED)
        place = rng.integers(len(content) - 4)
        word = struct.pack(">i", rng.choice(WORDS)) if turn % 2 else rng.bytes(1)
        content[place : place + len(word)] = word
        outcomes.add(from_bytes(content, tmp_path))
    assert outcomes == {"opened", "refused"}


def places(found):
    """Each list or dictionary within an object, with a key whose value is an object."""
    for key, part in found.attributes.items():
        yield found.attributes, key
        yield from places(part)
    if isinstance(found.value, list) and found.kind != "character":
        for key, part in enumerate(found.value):
            yield found.value, key
            yield from places(part[1] if isinstance(part, tuple) else part)


def design_of(saved, name):
    raw = ModelFile(saved, "").table(name)
    table = with_saved_model(interpreted(raw, ReadOptions(model=name), prepared))
    record = describe(table).saved
    design_for(record.formula, table, ModelOptions(**record.options))


@pytest.mark.parametrize(
    "name", ["transformed", "counts", "serial", "marginal", "graded", "unweighted", "multilevel"]
)
def test_a_model_with_a_wrong_part_gives_a_design_or_a_refusal(name, seed=3, count=30):
    """Most changed bytes stop the parser, so here the parsed object is changed instead."""
    members = dict(parse(lzma.decompress((SAMPLES / "workspace.RData").read_bytes()))[0].value)
    saved = RObject("pairlist", [(key, members[key]) for key in (name, "d", "studies")])
    rng, outcomes, every = np.random.default_rng(seed), set(), list(places(members[name]))
    for choice in rng.integers(len(every), size=count):
        holder, key = every[choice]
        before, stranger = holder[key], STRANGERS[rng.integers(len(STRANGERS))]
        holder[key] = (before[0], stranger) if isinstance(before, tuple) else stranger
        outcomes.add(outcome(design_of, saved, name))
        holder[key] = before
    assert outcomes == {"opened", "refused"}


def test_a_huge_range_in_a_model_is_refused_without_being_spelled_out():
    saved, _ = parse(STREAM)
    saved.attributes["beta"] = RObject("double", range(2 * 10**7))
    tracemalloc.start()
    try:
        assert outcome(design_of, saved, "model") == "refused"
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()
