"""SAS's RANDOM and REPEATED statements."""

import re
from collections.abc import Collection
from itertools import pairwise

import pandas as pd

from influence_core.calls.sas_effects import Effects, Option, columns_of, read_options
from influence_core.calls.translation import structures, variables
from influence_core.calls.translation.cursor import Cursor, Word, spelled_out
from influence_core.calls.translation.draft import Draft
from influence_core.design.values import listing

_OUTPUT = (
    *("Solution", "cl", "alpha", "g", "gc", "gci", "gcorr", "gi", "v", "vc", "vci", "vcorr", "vi"),
    *("r", "rc", "rci", "rcorr", "ri", "hlm", "hlps", "sscp"),
)
_RANDOM = {
    **dict.fromkeys(("vc", "simple", "sim"), "components"),
    **dict.fromkeys(("un", "unr"), "unstructured"),
    "un(1)": "diagonal",
    "toep(1)": "identity",
}
_INDEPENDENT = ("vc", "simple", "sim", "toep(1)")
_BY_VISIT = ("un(1)", "csh", "arh(1)")  # with a variance for each
_ONE_VARIANCE = ("cs", "csh", "ar(1)", "arh(1)", "toep")  # for a single random effect
_SPATIAL = re.compile(r"sp\((?:pow|exp)\)\(([^\W\d]\w*)\)")


def _options(cursor: Cursor, draft: Draft) -> dict[str, Option]:
    found = {}
    for option in read_options(cursor):
        word = option.word
        if name := spelled_out(word.text, ("SUBject", "type", "group", "grp")):
            found["group" if name == "grp" else name] = option
        elif name := spelled_out(word.text, _OUTPUT):
            draft.skipped.append(name.upper())
        else:
            reason = f"The option {word.text.upper()} cannot be honoured here. Remove it."
            raise draft.error(reason, word)
    return found


def _type(options: dict[str, Option], statement: Word) -> Word:
    """Its value as one word, with spaces only between names."""
    if "type" not in options:
        return statement._replace(text="VC")
    value = options["type"].value
    words = [value.name("a covariance type")]
    while not value.done:
        words.append(value.take())
    span = words[0].span[0], words[-1].span[1] + (len(words) > 1)
    gaps = [False, *(a.kind != "sign" and b.kind != "sign" for a, b in pairwise(words))]
    return Word(
        "name", "".join(" " * gap + w.text for gap, w in zip(gaps, words, strict=True)), span
    )


def _subject(options: dict[str, Option], draft: Draft, classes: Collection[str]) -> list[str]:
    if "subject" not in options:
        return []
    word, value = options["subject"]
    columns = columns_of(value, draft)
    value.finish()
    if loose := [column for column in columns if column not in classes]:
        rows = draft.data[draft.selected()].dropna(subset=columns)
        ids = rows[columns]
        runs, distinct = (ids != ids.shift()).any(axis=1).cumsum(), len(ids.drop_duplicates())
        if len(runs) and runs.iloc[-1] > distinct:
            remedy = "Number those subjects in a column, and name it here."
            for outer in (column for column in classes if column not in columns):
                cells = rows.groupby([*columns, outer], sort=False, observed=True).ngroup()
                if (cells.to_numpy() + 1 == runs.to_numpy()).all():
                    remedy = f"For those subjects, write subject={'*'.join(columns)}({outer})."
                    break
            raise draft.error(
                f"{loose[0]} is not in CLASS, so SAS starts a new subject wherever its value "
                f"changes. The file is not sorted by it, which gives {runs.iloc[-1]:,} subjects. "
                f"{remedy} Listing {loose[0]} in CLASS would merge them into {distinct:,}.",
                word,
            )
    return columns


def read_random(statement: Word, cursor: Cursor, draft: Draft, classes: Collection[str]) -> None:
    if cursor.done or cursor.at("/"):
        raise cursor.lacks("a random effect, such as INTERCEPT,")
    effects = Effects(draft, classes).read(cursor.until("/"), random=True)
    options = _options(cursor, draft)
    if "group" in options:
        raise draft.error(
            "GROUP= cannot be honoured in RANDOM: random effects have one covariance matrix "
            "here. Remove it.",
            options["group"].word,
        )
    word, subject = _type(options, statement), _subject(options, draft, classes)
    kind = _RANDOM.get(word.key)
    if word.key == f"fa0({len(effects)})" and not any(map(variables.factors, effects)):
        kind = "unstructured"
    if len(effects) == 1 and not variables.factors(effects[0]) and word.key in _ONE_VARIANCE:
        kind = "components"
    if kind is None:
        reason = f"TYPE={word.text} cannot be fitted for random effects. Use VC, UN or UN(1)."
        raise draft.error(reason, word)
    if subject and "type" not in options and len(effects) > 1:
        draft.notes.append("The random effects are uncorrelated, since SAS's default is TYPE=VC.")
    if subject and () not in effects:
        draft.notes.append(
            f"A RANDOM for {'*'.join(subject)} does not list INTERCEPT, so it adds none."
        )
    structures.add_random(draft, effects, subject, kind, word)


def read_repeated(statement: Word, cursor: Cursor, draft: Draft, classes: Collection[str]) -> None:
    head = cursor.until("/")
    first, index = head.word, [] if head.done else columns_of(head, draft)
    head.finish()
    for column in index:
        if column not in classes:
            raise draft.error(f"A repeated effect is categorical. List {column} in CLASS.", first)
    options = _options(cursor, draft)
    word, subject = _type(options, statement), _subject(options, draft, classes)
    draft.listed += subject
    kind, spatial = word.key, _SPATIAL.fullmatch(word.key)
    if kind in _INDEPENDENT:
        if "group" in options:
            structures.vary_by(draft, _groups(options["group"], draft, classes))
        return
    if re.fullmatch(r"sp\(\w+\)\(\w+([ ,]\w+)+\)", kind):
        reason = f"TYPE={word.text} has two coordinates or more, and only one can be used here."
        raise draft.error(f"{reason} Keep the time alone.", word)
    if not spatial and kind not in ("cs", "ar(1)", "un", "unr", *_BY_VISIT):
        raise draft.error(
            f"TYPE={word.text} cannot be fitted here. Use VC, CS, CSH, AR(1), ARH(1), UN, UN(1) "
            "or SP(POW)(time).",
            word,
        )
    if "group" in options:
        reason = f"GROUP= cannot be honoured with TYPE={word.text}. Remove it, or use TYPE=VC."
        raise draft.error(reason, options["group"].word)
    if not subject:
        raise draft.error(f"TYPE={word.text} needs a subject. Add SUBJECT=.", word)
    if spatial:
        time = draft.number(word._replace(text=spatial[1]))
        structures.correlate(draft, "car1", time, subject)
        return
    if kind in ("cs", "csh"):
        structures.correlate(draft, "cs", "1", subject)
    if kind == "cs":
        return
    named = bool(index)
    index = index or [_position_column(draft, subject, statement)]
    if kind in _BY_VISIT:
        structures.vary_by(draft, index)
    if kind in ("un", "unr"):
        structures.correlate(draft, "us", structures.visits(index), subject, index)
    elif kind in ("ar(1)", "arh(1)"):
        if len(index) > 1:
            reason = f"{word.text} needs one repeated variable here. Number the occasions in one."
            raise draft.error(reason, first)
        levels = variables.levels_in(draft.data, index[0], draft.selected(), "data")
        if named:
            levels = _serial_order(draft, index[0], first)
        time = structures.steps(draft, index[0], levels)
        structures.correlate(draft, "ar1", time, subject, index)


def _groups(option: Option, draft: Draft, classes: Collection[str]) -> list[str]:
    columns = columns_of(option.value, draft)
    option.value.finish()
    for column in columns:
        if column not in classes:
            raise draft.error(f"GROUP= needs categories here. List {column} in CLASS.", option.word)
    return columns


def _serial_order(draft: Draft, column: str, word: Word) -> list[str]:
    """A visit whose responses are all missing still keeps its place."""
    levels = variables.levels_in(draft.data, column, draft.selected(), draft.order)
    if column in draft.references and draft.reference(column) != draft.levels(column)[-1]:
        raise draft.error(
            f"REF= moves a level of {column} to the end, which can change the order of the "
            "visits in SAS. Remove it, or use TYPE=SP(POW)(time) with a numeric time.",
            word,
        )
    if levels != variables.levels_in(draft.data, column, draft.selected(), "data"):
        draft.notes.append(
            f"The visits are taken in the order of the levels of {column}: {listing(levels)}. "
            "They first occur in another order in the file, so check this against SAS's R matrix."
        )
    return levels


def _position_column(draft: Draft, subject: list[str], word: Word) -> str:
    """Without a repeated effect SAS goes by a row's position in its subject, so find that."""
    data = draft.data[draft.selected()].dropna(subset=subject)
    places = data.groupby(subject, observed=True).cumcount().to_numpy()
    fixed = [variable.column for effect in draft.fixed for variable in effect]
    for column in dict.fromkeys([*fixed, *data.columns]):
        if (pd.factorize(data[column])[0] == places).all():
            draft.notes.append(
                f"REPEATED names no effect, so SAS goes by the order of a subject's rows. "
                f"{column} follows that order, and stands for it here."
            )
            return str(column)
    raise draft.error(
        "REPEATED names no effect, so SAS goes by the order of a subject's rows, and no column "
        "follows that order. Name the visit before the slash, and list it in CLASS.",
        word,
    )
