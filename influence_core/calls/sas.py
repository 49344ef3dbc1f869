"""SAS's PROC MIXED."""

import re

from influence_core.calls.sas_covariance import read_random, read_repeated
from influence_core.calls.sas_effects import Effects, Option, names, read_options
from influence_core.calls.sas_formats import as_formatted
from influence_core.calls.source import Source
from influence_core.calls.translation import structures, variables
from influence_core.calls.translation.conditions import read_condition
from influence_core.calls.translation.cursor import (
    QUOTED,
    Cursor,
    Word,
    blanked,
    refuse_macro,
    spelled_out,
)
from influence_core.calls.translation.draft import Draft, Reference
from influence_core.calls.understood import Understood
from influence_core.errors import FormulaError

_COMMENTS = r"/\*(?s:.*?)(?:\*/|\Z)|(?:\A|(?<=;))(?:\s|/\*(?s:.*?)\*/)*+\*[^;]*"
_START = re.compile(r"(?:^|;)[ \t]*proc\s+[a-z]", re.MULTILINE | re.IGNORECASE)
_READ = ("proc", "class", "model", "random", "repeated", "weight", "where", "parms")
_SKIPPED = ("lsmeans", "lsmestimate", "estimate", "contrast", "slice", "id", "store", "code")
_SILENT = re.compile(r"run|quit|ods|label|(title|footnote)[0-9]*")
_REMEDIES = {
    "by": "Fit one of its groups at a time, with WHERE.",
    "format": "A format can merge and reorder levels. Recode the column in the file instead.",
    "empirical": "Remove it; CR2 tests are the nearest choice.",
    "nobound": "Variances are never negative here. Remove it.",
}
_PROC_SETTINGS = (
    *("absolute", "alpha", "anovaf", "asycorr", "asycov", "cl", "convf", "convg", "convh"),
    *("covtest", "ic", "info", "itdetails", "lognote", "maxfunc", "maxiter", "mmeq", "mmeqsol"),
    *("namelen", "noclprint", "noinfo", "noitprint", "noprofile", "ord", "plots", "plot", "ranks"),
    *("ratio", "ridge", "scoring", "update"),
)
_MODEL_SETTINGS = (
    *("Solution", "alpha", "alphap", "chisq", "cl", "corrb", "covb", "covbi", "e", "e1", "e2"),
    *("e3", "fullx", "influence", "intercept", "lcomponents", "notest", "outp", "outpred", "outpm"),
    *("outpredm", "RESidual", "residuals", "singular", "singchol", "singres", "vciry", "xpvix"),
    *("xpvixi", "zeta"),
)
_CONTAINMENT, _BETWEEN = "containment degrees of freedom", "between-within degrees of freedom"
_TESTS = {
    "satterthwaite": "satterthwaite",
    **dict.fromkeys(("kr", "kenwardroger", "kr2", "kenwardroger2"), "kenward_roger_observed"),
    "contain": _CONTAINMENT,
    **dict.fromkeys(("bw", "betwithin"), _BETWEEN),
    "residual": "residual",
}


def recognises(text: str) -> bool:
    return bool(_START.search(blanked(text, _COMMENTS)))


def understand(text: str, source: Source) -> Understood:
    draft = Draft("SAS's PROC MIXED", text, source, default_reference=-1, order="formatted")
    found = _statements(text, draft)
    tests = _proc(found["proc"][0][1], draft)
    if not found["model"]:
        end = len(text.rstrip())
        reason = "The call needs a MODEL statement. Add one, as in model y = x;"
        raise FormulaError(reason, text, (end, end + 1))
    classes = [column for _, cursor in found["class"] for column in _classes(cursor, draft)]
    draft.listed += classes
    for _, cursor in found["where"]:
        if not (cursor.accept("also") or (cursor.accept("same") and cursor.accept("and"))):
            draft.conditions.clear()  # as in SAS, a later WHERE replaces an earlier one
        draft.conditions.append(read_condition(cursor, draft, sas=True))
    tests = _model(found["model"][0][1], draft, classes) or tests
    for _, cursor in found["weight"]:
        draft.weigh(cursor)
    for word, cursor in found["random"]:
        read_random(word, cursor, draft, classes)
    draft.require_rows()
    for word, cursor in found["repeated"]:
        read_repeated(word, cursor, draft, classes)
    for _, cursor in found["parms"]:
        cursor.until("/")
        for option in read_options(cursor):
            _skip(option, ("ols", "ratios", "logdeth", "parmsdata", "pdata"), draft)
        draft.skipped.append("the starting values of PARMS")
    if found["random"] or found["repeated"]:
        tests = tests or (_CONTAINMENT if found["random"] else _BETWEEN)
    structures.choose_tests(draft, tests or "satterthwaite")
    return draft.understood()


def _statements(text: str, draft: Draft) -> dict[str, list[tuple[Word, Cursor]]]:
    code, columns = blanked(text, _COMMENTS), {column.lower() for column in draft.data.columns}
    macros = re.finditer(r"[&%]([^\W\d]\w*)", blanked(code, QUOTED))
    refuse_macro(text, next((m for m in macros if m[1].lower() not in columns), None))
    script = Cursor.over(text, code, r"[^\W\d]\w*")
    found: dict[str, list[tuple[Word, Cursor]]] = {name: [] for name in _READ}
    while not script.done:
        cursor = script.until(";")
        script.accept(";")
        if cursor.done or _SILENT.fullmatch(cursor.word.key):
            continue
        word = cursor.take()
        key = "class" if word.key == "classes" else word.key
        if key == "proc" and not cursor.accept("mixed"):
            raise cursor.error(
                "Of SAS's procedures only PROC MIXED is read. Give that step alone, or write the "
                "model as a formula."
            )
        if key in _SKIPPED:
            draft.skipped.append(key.upper())
        elif key not in found:
            remedy = _REMEDIES.get(key, "Remove it, and give the PROC MIXED step alone.")
            raise cursor.error(f"{word.text.upper()} cannot be honoured. {remedy}", word)
        elif found[key] and key in ("proc", "model", "repeated", "weight"):
            raise cursor.error(f"{key.upper()} is given twice. Keep one.", word)
        else:
            found[key].append((word, cursor))
    if not found["proc"]:
        raise script.lacks("PROC MIXED, after a semicolon,")
    return found


def _skip(option: Option, known: tuple[str, ...], draft: Draft) -> None:
    word = option.word
    if not (name := spelled_out(word.text, known)):
        remedy = _REMEDIES.get(word.key, "Remove it, or add the semicolon if one is lacking.")
        raise draft.error(f"The option {word.text.upper()} cannot be honoured. {remedy}", word)
    draft.skipped.append(name.upper())


def _choice(option: Option, *choices: str) -> str:
    word = option.value.name("a value")
    if (found := spelled_out(word.text, choices)) is None:
        known = " or ".join(choice.upper() for choice in choices[:3])
        reason = f"{option.word.text.upper()}={word.text} cannot be honoured. Use {known}."
        raise option.value.error(reason, word)
    return found


def _proc(cursor: Cursor, draft: Draft) -> str | None:
    """Returns the tests that it asks for, if any."""
    tests = None
    for option in read_options(cursor):
        match option.word.key:
            case "method":
                draft.options["method"] = _choice(option, "reml", "ml")
            case "order":
                draft.order = _choice(option, "formatted", "internal", "data")
            case "dfbw":
                tests = _BETWEEN
            case "data":
                option.value.until("(")
                if not option.value.done:
                    raise option.value.error(
                        "Options of the data set cannot be honoured. Select rows with a WHERE "
                        "statement instead."
                    )
            case _:
                _skip(option, _PROC_SETTINGS, draft)
    if "method" not in draft.options:
        draft.options["method"] = "reml"
        draft.notes.append("The method is REML, which is SAS's default.")
    return tests


def _classes(cursor: Cursor, draft: Draft) -> list[str]:
    head, columns = cursor.until("/"), []
    while not head.done:
        own = [as_formatted(word, draft) for word in names(head, draft)]
        columns += own
        if head.at("("):
            _references(head.bracketed(), own, draft)
    _references(cursor, [column for column in columns if column not in draft.references], draft)
    return columns


def _references(cursor: Cursor, columns: list[str], draft: Draft) -> None:
    for option in read_options(cursor):
        if option.word.key not in ("ref", "reference"):
            _skip(option, (), draft)
        word = option.value.word
        for column in columns:
            level: str | int
            if word.kind == "quoted":
                level = _level(draft, column, word.text[1:-1].strip())
            elif word.key in ("first", "last"):
                level = -(word.key == "last")
            else:
                raise option.value.lacks("FIRST, LAST or a level in quotation marks")
            draft.references[column] = Reference(word, level)


def _level(draft: Draft, column: str, text: str) -> str:
    """By its label, or else by its code."""
    if text in draft.levels(column) or not re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", text):
        return text
    return variables.level_with_code(draft.data, column, float(text)) or text


def _model(cursor: Cursor, draft: Draft, classes: list[str]) -> str | None:
    """Returns the tests that it asks for, if any."""
    draft.response = draft.number(cursor.name("the response"))
    cursor.expect("=")
    draft.fixed = Effects(draft, classes).read(cursor.until("/"))
    tests = None
    for option in read_options(cursor):
        match option.word.key:
            case "noint":
                draft.intercept = False
            case "ddfm":
                choices = ("SATterthwaite", "kr", "CONtain", "kr2", "kenwardroger2", "bw")
                tests = _TESTS[_choice(option, *choices, "KENwardroger", "BETwithin", "Residual")]
            case "ddf":
                tests = "the degrees of freedom of DDF="
            case "htype":
                draft.notes.append(
                    "HTYPE is not read. Tests of terms are of type III, unless you choose II."
                )
            case _:
                _skip(option, _MODEL_SETTINGS, draft)
    return tests
