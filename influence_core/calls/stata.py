"""Stata's mixed, melogit and mepoisson, also under their older names."""

import re

import numpy as np

from influence_core.calls import spss
from influence_core.calls.source import Source
from influence_core.calls.stata_options import ROBUST, WEIGHTS, Option, read_options, set_residuals
from influence_core.calls.stata_terms import Varlists
from influence_core.calls.translation import structures, variables
from influence_core.calls.translation.conditions import read_condition
from influence_core.calls.translation.cursor import Cursor, Word, blanked, refuse_macro, spelled_out
from influence_core.calls.translation.draft import Block, Draft
from influence_core.calls.understood import Understood

_FAMILIES = {
    **dict.fromkeys(("mixed", "xtmixed"), "gaussian"),
    **dict.fromkeys(("melogit", "meqrlogit", "xtmelogit"), "binomial"),
    **dict.fromkeys(("mepoisson", "meqrpoisson", "xtmepoisson"), "poisson"),
}
_CURRENT = ("melogit", "mepoisson")
_OTHERS: tuple[str, ...] = (
    "meglm",
    "menbreg",
    "meologit",
    "meoprobit",
    "meprobit",
    "mecloglog",
    "mestreg",
)
_OTHERS += ("xtreg", "xtlogit", "xtprobit", "xtpoisson", "xtnbreg", "xtgee", "gllamm", "regress")
_START = re.compile(
    rf"^(?:[^\n~#\"']*:)?[ \t]*(?:(?:qui|noi|cap)\w*[ \t]+)*(?:{'|'.join([*_FAMILIES, *_OTHERS])})"
    r"[ \t]+(?:[^\W\d]|[`$])",
    re.MULTILINE,
)
# Comments, line continuations, and the prompts of a log.
_COMMENTS = (
    r"/\*(?s:.*?)(?:\*/|\Z)|///.*\n?>?|(?<!\S)//.*|^[ \t]*(?:\. )?\*.*|^[ \t]*\.(?= )|\n>(?= )"
    r"|^[ \t]*#d\w*[ \t]*(?:;|cr)|\n(?=\s{0,99}+(?:\|\||,))"
)
_NAME = r"[^\W\d][\w*?]*"
_AFTERWARDS = (
    *("estat", "ESTimates", "eststo", "margins", "marginsplot", "predict", "contrast"),
    *("pwcompare", "test", "testparm", "lincom", "lrtest"),
)
_POINTS = 7  # Stata's default


def recognises(text: str) -> bool:
    return bool(_START.search(blanked(text, _COMMENTS))) and not spss.recognises(text)


def understand(text: str, source: Source) -> Understood:
    draft = Draft("", text, source, default_reference=0)
    cursor = _command(text, draft)
    name = cursor.take().text
    draft.source, family = f"Stata's {name}", _FAMILIES[name]
    response = cursor.name("the response")
    equations: list[tuple[Cursor, dict[str, Option]]] = []
    while not equations or cursor.accept("||"):
        equation = cursor.until("||")
        equations.append((equation.until(","), read_options(equation, draft, family)))
    own = [_taken(options, "noconstant", "covariance") for _, options in equations]
    options: dict[str, Option] = {}
    for _, more in equations:
        for key in more.keys() & options.keys():
            raise draft.error(f"{key} is given twice. Keep one.", more[key].word)
        options |= more

    varlists = Varlists(draft)
    _fixed(equations[0][0], own[0], varlists)
    path: tuple[str, ...] = ()
    levels = [(equation, settings) for (equation, _), settings in zip(equations, own, strict=True)][
        1:
    ]
    crossed = any(_is_factor_level(equation) for equation, _ in levels)
    # A level may have several equations, and only the last of them gets the constant.
    constants = {
        equation.word.key: place
        for place, (equation, settings) in enumerate(levels)
        if "noconstant" not in settings and not _is_factor_level(equation)
    }
    for place, (equation, settings) in enumerate(levels):
        constant = constants.get(equation.word.key) == place
        path = _random(equation, settings, path, varlists, constant)
    draft.response = _response(draft, response, family, options)
    for key, form in (("offset", "offset({})"), ("exposure", "offset(log({}))")):
        if key in options:
            draft.offsets.append(form.format(draft.number(_only_word(options[key]))))
    if "vce" in options and not options["vce"].inner.at("oim"):
        raise draft.error(f"vce() cannot be honoured. {ROBUST}", options["vce"].word)
    if family == "gaussian":
        _gaussian(draft, options, path)
    else:
        draft.options["family"] = family
        if crossed and name not in _CURRENT and _taken(options, "intpoints"):
            draft.skipped.append("intpoints, which gives way to Laplace's approximation with R.")
        centred = "mvaghermite" if name in _CURRENT else "mcaghermite"
        _integration(draft, options, "laplace" if crossed else centred)
    return draft.understood()


def _command(text: str, draft: Draft) -> Cursor:
    """The model's command, without its prefixes."""
    code = blanked(text, _COMMENTS)
    refuse_macro(text, re.search(r"`\w+'|\$\w+|\$\{\w+\}", code))
    delimited = ";" in blanked(code, r'"[^"\n]*"')
    script = Cursor.over(text, code if delimited else code.replace("\n", ";"), _NAME)
    found = None
    while not script.done:
        line = script.until(";")
        script.accept(";")
        if line.done:
            continue
        if found and (name := spelled_out(line.word.text, _AFTERWARDS)):
            draft.skipped.append(name)
            continue
        while spelled_out(line.word.text, ("QUIetly", "NOIsily", "CAPture", "eststo")):
            if line.take().key == "eststo" and line.ahead(1).text == ":":
                line.take()
            line.accept(":")
        word = line.word.text
        if word in _OTHERS:
            raise line.error(
                f"Stata's {word} is not read here, but mixed, melogit and mepoisson are. Write "
                "the model as a formula, and choose its family."
            )
        if found or word not in _FAMILIES:
            raise line.error(
                f"'{word}' cannot be honoured. Give one model's command alone, without a prefix, "
                "and end each line that continues with ///."
            )
        found = line
    if found is None:
        raise script.lacks("mixed, melogit or mepoisson")
    return found


def _taken(options: dict[str, Option], *names: str) -> dict[str, Option]:
    return {name: options.pop(name) for name in names if name in options}


def _only_word(option: Option) -> Word:
    word = option.inner.name()
    option.inner.finish()
    return word


def _fixed(cursor: Cursor, own: dict[str, Option], varlists: Varlists) -> None:
    draft = varlists.draft
    if "covariance" in own:
        reason = "covariance() belongs to a level. Move it behind that level's variables."
        raise draft.error(reason, own["covariance"].word)
    draft.intercept = "noconstant" not in own
    draft.fixed = varlists.read(cursor.until("if", "in", "["), draft.intercept)
    if cursor.accept("if"):
        draft.conditions.append(read_condition(cursor.until("in", "["), draft, sas=False))
    if cursor.at("in"):
        raise cursor.error(
            "'in' cannot be honoured, since it depends on how the rows were sorted. Select the "
            "rows with if."
        )
    if cursor.at("["):
        raise cursor.error(WEIGHTS, cursor.ahead(1))


def _is_factor_level(cursor: Cursor) -> bool:
    """Whether the equation reads `level: R.variable`."""
    return cursor.ahead(2).key == "r" and cursor.ahead(3).text == "."


def _random(
    cursor: Cursor,
    own: dict[str, Option],
    path: tuple[str, ...],
    varlists: Varlists,
    constant: bool,
) -> tuple[str, ...]:
    """Each level is nested in those before it, which `path` holds. Returns the new path."""
    draft, level = varlists.draft, cursor.name("a level's variable")
    cursor.expect(":")
    column = None if level.text == "_all" else draft.column(level)
    if (column is None and path) or column in path[:-1]:
        reason = f"Levels go from the highest to the lowest. Move {level.text} further forward."
        raise draft.error(reason, level)
    if column is not None and column not in path:
        path = (*path, column)
        draft.listed.append(column)
    word = _only_word(own["covariance"]) if "covariance" in own else None
    kinds = ("INDependent", "UNstructured", "IDentity", "EXchangeable")
    kind = spelled_out(word.text, kinds) if word else "independent"
    if cursor.at("r") and cursor.ahead(1).text == ".":
        cursor.take(), cursor.take()
        group = tuple(dict.fromkeys([*path, draft.column(cursor.name())]))
        cursor.finish()
        if word and kind != "identity":
            reason = f"covariance({word.text}) cannot be fitted for R. here. Use identity."
            raise draft.error(reason, word)
        draft.add_block(Block([()], group, correlated=False), level)
        return path
    if not path:
        raise cursor.lacks("R. and a variable, as in _all: R.rater,")
    effects = [
        *[()] * constant,
        *varlists.read(cursor, "noconstant" not in own or kind != "unstructured"),
    ]
    with_factors = [effect for effect in effects if variables.factors(effect)]
    several = len(effects) > 1 or bool(with_factors)
    if word and (kind is None or (several and kind in ("identity", "exchangeable"))):
        raise draft.error(
            f"covariance({word.text}) cannot be fitted here. Use independent or unstructured.", word
        )
    if kind != "unstructured" and any(len(effect) > 1 for effect in with_factors):
        raise draft.error(
            "Independent random effects cannot hold an interaction with a factor here. Use "
            "covariance(unstructured), or make the products columns of the file.",
            level,
        )
    if kind != "unstructured" and {e[0].column for e in with_factors} & varlists.baseless:
        reason = "Independent random effects cannot hold a factor with ibn. here. Use i. or R."
        raise draft.error(reason, level)
    if several and word is None:
        draft.notes.append(
            f"The random effects of {column} are uncorrelated, which is Stata's default."
        )
    if effects:
        draft.add_block(Block(effects, path, kind == "unstructured", every_level=False), level)
    return path


def _response(draft: Draft, word: Word, family: str, options: dict[str, Option]) -> str:
    response = draft.number(word)
    if family != "binomial":
        return response
    if "binomial" in options:
        inner = options["binomial"].inner
        trials = str(inner.whole()) if inner.word.kind == "number" else draft.number(inner.name())
        inner.finish()
        return f"cbind({response}, {trials} - {response})"
    values = variables.evaluated(response, draft.data)
    if np.isin(values[~np.isnan(values)], (0, 1)).all():
        return response
    draft.notes.append(f"As in Stata, every value of {word.text} other than 0 is a success.")
    return f"as.numeric({response} != 0)"


def _gaussian(draft: Draft, options: dict[str, Option], path: tuple[str, ...]) -> None:
    if "reml" in options and "mle" in options:
        raise draft.error("mle and reml are both given. Keep one.", options["reml"].word)
    draft.options["method"] = "reml" if "reml" in options else "ml"
    if not options.keys() & {"reml", "mle"}:
        older = " Before Stata 12 it was REML." * draft.source.endswith("xtmixed")
        draft.notes.insert(0, f"The method is maximum likelihood, which is Stata's default.{older}")
    if "residuals" in options:
        set_residuals(draft, options["residuals"], path)
    tests = "z tests"
    if "dfmethod" in options:
        word = options["dfmethod"].inner.name("a method")
        known = {"satterthwaite": "satterthwaite", "kroger": "kenward_roger"}
        name = spelled_out(word.text, ("SATterthwaite", "KRoger"))
        tests = known[name] if name else f"dfmethod({word.text})"
        if name == "satterthwaite":
            draft.notes.append(
                "Satterthwaite's degrees of freedom come from the observed information here. "
                "Stata's default is the expected information, so they can differ a little."
            )
    structures.choose_tests(draft, tests)


def _integration(draft: Draft, options: dict[str, Option], default: str) -> None:
    # Families are imported on demand, which keeps start-up quick.
    from influence_core.models.generalized.problem import QUADRATURE_EFFECTS

    method = "laplace" if "laplace" in options else default
    if "intmethod" in options:
        word = _only_word(options["intmethod"])
        method = spelled_out(word.text, ("MVaghermite", "MCaghermite", "LAPlace")) or ""
        if not method:
            reason = f"intmethod({word.text}) is not offered. Use mcaghermite or laplace."
            raise draft.error(reason, word)
    points = 1 if method == "laplace" else _POINTS
    if "intpoints" in options:
        points = options["intpoints"].inner.whole()
        options["intpoints"].inner.finish()
    if not draft.blocks:
        return
    draft.require_rows()
    groups = {frozenset(block.group) for block in draft.blocks}
    effects = sum(
        int(np.prod([len(draft.levels(column)) - 1 for column in variables.factors(effect)]))
        for block in draft.blocks
        for effect in block.effects
    )
    if points > 1 and (len(groups) > 1 or effects > QUADRATURE_EFFECTS):
        draft.notes.append(
            f"Stata would use {points} quadrature points, but this model can only be fitted by "
            "Laplace's approximation here. The estimates will differ from yours, unless you "
            "refit in Stata with intmethod(laplace)."
        )
        points = 1
    elif points > 1 and method == "mvaghermite":
        draft.notes.append(
            f"Adaptive quadrature uses {points} points, as in Stata. They are centred on each "
            "group's mode here, and on its mean there, so the "
            "estimates can differ a little."
        )
    elif default == "laplace" and points == 1:
        draft.notes.append("Effects with R. use Laplace's approximation, as in Stata.")
    draft.options["points"] = points
