"""SPSS's MIXED. Capitals mark the shortest abbreviation of a keyword."""

import re

from influence_core.calls.source import Source
from influence_core.calls.translation import structures
from influence_core.calls.translation.cursor import (
    QUOTED,
    Cursor,
    Word,
    blanked,
    refuse_macro,
    spelled_out,
)
from influence_core.calls.translation.draft import Draft
from influence_core.calls.translation.variables import Effect, Variable, factors, product
from influence_core.calls.understood import Understood
from influence_core.errors import DataError, FormulaError
from influence_core.tables.missing import NO_LABEL

# A comment command runs to a full stop at the end of a line, or to an empty line.
_COMMENTS = (
    r"/\*.*?(?:\*/|$)"
    r"|(?:\A|(?<=\.\n)|(?<=\.\r\n)|(?<=\n\n))\s{0,99}+(?:\*|COMMENT\b)"
    r"(?s:.*?)(?:\.[ \t\r]*$|\n\s*$|\Z)"
)
_NAME = r"(?:[^\W\d]|[@#$])(?:[\w@#$.]*[\w@#$])?"
_START = re.compile(r"^[ \t]*(mixed)\s+(?:[^\W\d]|!)", re.MULTILINE | re.IGNORECASE)
_OTHERS = re.compile(
    r"^[ \t]*(genlinmixed|genlin|glm|unianova|varcomp|(?:logistic +)?regression)\s+[/\w]",
    re.MULTILINE | re.IGNORECASE,
)
_OWN = re.compile(r"(?<!/)/\s*(?:fix|ran|rep|met|pri|cri)|\s(?:by|with)\s+\w", re.IGNORECASE)
_SUBCOMMANDS = ("FIXed", "RANdom", "REPeated", "METhod", "REGwgt", "CRIteria", "MISsing")
_SKIPPED = ("PRInt", "EMMeans", "SAVe", "TESt", "OUTfile")
_SETTINGS = (
    *("CIN", "HCOnverge", "LCOnverge", "PCOnverge", "MXIter", "MXStep", "SCOring", "SINgular"),
    "DFMethod",
)
_RANDOM = {
    "vc": "components",
    "id": "identity",
    "diag": "diagonal",
    "un": "unstructured",
    "unr": "unstructured",
}
_SPATIAL = ("sp_power", "sp_exponential")
_REPEATED = ("id", "diag", "vc", "cs", "csr", "csh", "ar1", "arh1", "un", "unr", *_SPATIAL)


def recognises(text: str) -> bool:
    """Stata has a mixed too, which it spells in small letters."""
    code = blanked(blanked(text, _COMMENTS), r"(?<!\S)//.*")
    start = _START.search(code)
    if (other := _OTHERS.search(code)) and "~" not in code:
        return other[1].isupper() or bool(re.search(r"/\s*\w", code))  # Stata has a glm too
    if start is None or "||" in code:
        return False
    return start[1] != "mixed" or bool(_OWN.search(code) or re.search(r"\w\.\s*\Z", code))


def understand(text: str, source: Source) -> Understood:
    draft = Draft("SPSS's MIXED", text, source, default_reference=-1)
    cursor = _command(text)
    _keep_blanks(cursor, draft)
    declared = _variables(cursor.until("/"), draft)
    given: dict[str, Cursor] = {}
    while cursor.accept("/"):
        word = cursor.name("a subcommand")
        cursor.accept("=")
        body, name = cursor.until("/"), spelled_out(word.text, (*_SUBCOMMANDS, *_SKIPPED))
        if name is None:
            reason = f"The subcommand {word.text} is not one of MIXED. Correct or remove it."
            raise cursor.error(reason, word)
        if spelled_out(name, _SKIPPED):
            draft.skipped.append(f"/{name.upper()}")
            _skip(body, cursor)
        elif name == "random":
            _random(body, word, declared, draft)
        elif not body.done:
            given[name] = body  # as in SPSS, the last of its kind counts
    if "fixed" in given:
        _fixed(given["fixed"], declared, draft)
    elif declared:
        draft.notes.append("Without /FIXED, the intercept is the only fixed effect, as in SPSS.")
    if "regwgt" in given:
        draft.weigh(given["regwgt"])
    if "missing" in given:
        _missing(given["missing"])
    if "repeated" in given:
        _repeated(given["repeated"], draft)
    draft.options["method"] = "reml"
    if "method" in given:
        draft.options["method"] = _keyword(given["method"], "ML", "REMl")
    else:
        draft.notes.insert(0, "The method is REML, which is SPSS's default.")
    if "criteria" in given:
        _criteria(given["criteria"], draft)
    return draft.understood()


def _keep_blanks(command: Cursor, draft: Draft) -> None:
    """SPSS has no missing text, unless the file declares some."""
    keys = {command.ahead(place).key for place in range(len(draft.text))}
    named = [column for column in draft.data.columns if "to" in keys or column.lower() in keys]
    try:
        draft.table.keep_texts(named, NO_LABEL - {""}, "SPSS")
    except DataError as error:
        raise command.error(f"In SPSS, a blank string is a level. {error}") from None


def _command(text: str) -> Cursor:
    code = blanked(text, _COMMENTS)
    if other := _OTHERS.search(code):
        raise FormulaError(
            f"SPSS's {other[1].upper()} is not read here, but MIXED is. Write the model as a "
            "formula, and choose its family.",
            text,
            other.span(1),
        )
    refuse_macro(text, re.search(r"![^\W\d]\w*", blanked(code, QUOTED)))
    script, found = Cursor.over(text, code, _NAME), None
    while not script.done:
        command = script.until(".")
        script.accept(".")
        if command.done or spelled_out(command.word.text, ("EXEcute", "TITle", "SUBtitle")):
            continue
        if command.at("dataset") and command.ahead(1).key == "activate":
            continue
        if found or not command.at("mixed"):
            raise command.error(
                f"'{command.word.text}' cannot be honoured. Give one MIXED command alone, with a "
                "full stop only at its end. To select rows, use the subset."
            )
        found = command
    if found is None:
        raise script.lacks("MIXED")
    found.take()
    return found


def _keyword(cursor: Cursor, *choices: str) -> str:
    if (found := spelled_out(cursor.word.text, choices)) is None:
        raise cursor.lacks(" or ".join(choice.upper() for choice in choices))
    cursor.take()
    cursor.finish()
    return found


def _skip(body: Cursor, cursor: Cursor) -> None:
    """To the next subcommand, past fractions such as 1/2."""
    while True:
        body.until("mixed")
        if not body.done:  # the first command lacks its full stop
            raise body.error("A second MIXED starts here. Give one command alone.")
        if cursor.ahead(1).kind != "number":
            return
        cursor.take()
        body = cursor.until("/")


def _missing(cursor: Cursor) -> None:
    word = cursor.word
    if _keyword(cursor, "EXClude", "INClude") == "include":
        raise cursor.error(
            "MISSING=INCLUDE cannot be honoured, since a file's declared missing values are read "
            "as missing. Remove it, or clear those declarations in SPSS and save the file again.",
            word,
        )


def _variables(cursor: Cursor, draft: Draft) -> dict[str, Variable]:
    draft.response = draft.number(cursor.name("the response"))
    declared: dict[str, Variable] = {}
    while cursor.at("by", "with"):
        categorical, names = cursor.take().key == "by", cursor.until("by", "with")
        while not names.done:
            first = names.name()
            for word in draft.between(first, names.name()) if names.accept("to") else [first]:
                remedy = "List it after BY."
                column = draft.column(word) if categorical else draft.numeric(word, remedy)
                variable = Variable(column, categorical)
                if declared.setdefault(column, variable) != variable:
                    raise draft.error(f"{column} follows both BY and WITH. Keep one.", word)
            names.accept(",")
    if not cursor.done:
        raise cursor.lacks("BY, WITH or a subcommand")
    draft.listed += declared
    return declared


def _effects(cursor: Cursor, declared: dict[str, Variable], draft: Draft) -> list[Effect]:
    effects: list[Effect] = []
    while not cursor.done:
        effects.append(() if cursor.accept("intercept") else _effect(cursor, declared, draft))
        cursor.accept(",")
    return effects


def _effect(cursor: Cursor, declared: dict[str, Variable], draft: Draft) -> Effect:
    """Nesting gives the same columns as crossing does."""
    effect: Effect = ()
    while not effect or cursor.accept("*", "by", "within"):
        word = cursor.name()
        if (column := draft.column(word)) not in declared:
            reason = f"{column} is not declared. List it after BY, or after WITH if it is a number."
            raise draft.error(reason, word)
        effect = product(effect, (declared[column],))
        if cursor.at("("):
            inner = cursor.bracketed()
            effect = product(_effect(inner, declared, draft), effect)
            inner.finish()
    return effect


def _settings(cursor: Cursor, *known: str) -> dict[str, tuple[Word, Cursor]]:
    found = {}
    cursor.accept("|")
    while not cursor.done:
        word = cursor.name("a keyword")
        if (name := spelled_out(word.text, known)) is None:
            raise cursor.error(f"The keyword {word.text} cannot be honoured here. Remove it.", word)
        inner = cursor.bracketed() if cursor.at("(") else Cursor(cursor.text, [], word.span[1])
        found[name] = word, inner
        cursor.accept(",")
    return found


def _crossed(cursor: Cursor, draft: Draft) -> list[str]:
    columns = [draft.column(cursor.name())]
    while cursor.accept("*", "by"):
        columns.append(draft.column(cursor.name()))
    cursor.finish()
    return list(dict.fromkeys(columns))


def _fixed(cursor: Cursor, declared: dict[str, Variable], draft: Draft) -> None:
    effects = _effects(cursor.until("|"), declared, draft)
    settings = _settings(cursor, "NOInt", "SSType")
    if "noint" in settings and () in effects:
        raise draft.error("NOINT contradicts INTERCEPT. Keep one.", settings["noint"][0])
    draft.fixed, draft.intercept = [e for e in effects if e], "noint" not in settings
    if "sstype" in settings and settings["sstype"][1].whole() != 3:
        draft.notes.append(
            "SSTYPE is not read. Tests of terms are of type III, unless you choose II."
        )


def _random(cursor: Cursor, word: Word, declared: dict[str, Variable], draft: Draft) -> None:
    if cursor.done:
        return
    if cursor.at("|"):
        raise cursor.lacks("a random effect, such as INTERCEPT,")
    effects = _effects(cursor.until("|"), declared, draft)
    settings = _settings(cursor, "SUBject", "COVtype", "SOLution")
    subject = _crossed(settings["subject"][1], draft) if "subject" in settings else []
    kind: str | None = "components"
    if "covtype" in settings:
        word = settings["covtype"][1].name("a covariance type")
        # With one effect, every type is one variance.
        is_single = len(effects) == 1 and not factors(effects[0]) and word.key in _REPEATED
        kind = "components" if is_single else _RANDOM.get(word.key)
    elif len(effects) > 1:
        draft.notes.append("The random effects are uncorrelated, since SPSS's default is VC.")
    if kind is None:
        reason = f"COVTYPE({word.text}) cannot be fitted for random effects. Use VC, DIAG or UN."
        raise draft.error(reason, word)
    if subject and () not in effects:
        draft.notes.append(
            f"A /RANDOM for {'*'.join(subject)} does not list INTERCEPT, so it adds none."
        )
    structures.add_random(draft, effects, subject, kind, word)


def _repeated(cursor: Cursor, draft: Draft) -> None:
    word, index = cursor.word, _crossed(cursor.until("|"), draft)
    settings = _settings(cursor, "SUBject", "COVtype", "SPCoords")
    if "subject" not in settings:
        raise draft.error("/REPEATED needs a subject. Add | SUBJECT(id).", word)
    subject, kind = _crossed(settings["subject"][1], draft), "diag"
    draft.listed += [*index, *subject]
    if "covtype" in settings:
        word = settings["covtype"][1].name("a covariance type")
        kind = word.key
    else:
        draft.notes.append("Each repeated measure has its own variance: SPSS's default is DIAG.")
    if kind not in _REPEATED:
        raise draft.error(
            f"COVTYPE({word.text}) cannot be fitted here. Use ID, DIAG, CS, CSH, AR1, ARH1, UN or "
            "SP_POWER.",
            word,
        )
    if kind in ("diag", "vc", "csh", "arh1"):
        structures.vary_by(draft, index)
    if kind in ("cs", "csr", "csh"):
        structures.correlate(draft, "cs", "1", subject)
    elif kind in ("un", "unr"):
        structures.correlate(draft, "us", structures.visits(index), subject, index)
    elif kind in ("ar1", "arh1"):
        if len(index) > 1:
            reason = f"{word.text} needs one repeated variable here. Number the occasions in one."
            raise draft.error(reason, word)
        time = structures.steps(draft, index[0], draft.levels(index[0]))
        structures.correlate(draft, "ar1", time, subject, index)
    elif kind in _SPATIAL:
        if "spcoords" not in settings:
            raise draft.error(f"{word.text} needs a time. Add SPCOORDS(time).", word)
        coordinates = settings["spcoords"][1]
        structures.correlate(draft, "car1", draft.number(coordinates.name()), subject)
        if not coordinates.done:
            raise coordinates.error("Only one coordinate can be used here. Keep the time alone.")


def _criteria(cursor: Cursor, draft: Draft) -> None:
    settings = _settings(cursor, *_SETTINGS)
    if "dfmethod" in settings:
        name = _keyword(settings.pop("dfmethod")[1], "SATterthwaite", "KENwardroger", "RESidual")
        others = {"kenwardroger": "kenward_roger", "residual": "residual"}
        structures.choose_tests(draft, others.get(name, name))
    if settings:
        draft.skipped.append("the settings of /CRITERIA")
