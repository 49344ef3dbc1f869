import pandas as pd
import pytest

import influence_core as ic
from influence_core.errors import FormulaError, LimitError
from influence_core.formula import parse_formula, quote
from influence_core.formula.parser import parse_expression
from influence_core.formula.syntax import Chain, Name, Prefix


def bracketed(node):
    if isinstance(node, Chain):
        rest = "".join(f" {operator} {bracketed(operand)}" for operator, operand in node.steps)
        return f"[{bracketed(node.operands[0])}{rest}]"
    if isinstance(node, Prefix):
        return f"[{node.operator}{bracketed(node.operand)}]"
    return str(node)


@pytest.mark.parametrize(
    ("text", "tree"),
    [
        ("a + b * c", "[a + [b * c]]"),
        ("a - b + c", "[a - b + c]"),
        ("a * b:c", "[a * [b : c]]"),
        ("a / b %in% c", "[a / [b %in% c]]"),
        ("a:b^2", "[a : [b ^ 2]]"),
        ("a^b^c", "[a ^ [b ^ c]]"),
        ("-a^2", "[-[a ^ 2]]"),
        ("-a:b", "[[-a] : b]"),
        ("2^-a", "[2 ^ [-a]]"),
        ("a + b | g / h", "[[a + b] | [g / h]]"),
        ("!a == b & c", "[[![a == b]] & c]"),
        ("a < 1 | b & c", "[[a < 1] | [b & c]]"),
    ],
)
def test_operators_bind_as_in_r(text, tree):
    assert bracketed(parse_expression(text)) == tree


@pytest.mark.parametrize(
    ("typed", "spelled"),
    [
        ("I( x ** 2 )", "I(x^2)"),
        ("I(age-.50)", "I(age - 0.5)"),
        ("log(baseline / 4)", "log(baseline/4)"),
        ("poly(x,degree=2L)", "poly(x, degree = 2)"),
        ("I(x*100000)", "I(x * 1e+05)"),
        ("I(x/1E-3)", "I(x/0.001)"),
        ("I(s=='it\\'s')", 'I(s == "it\'s")'),
        ("`x`", "x"),
        ("f(x|>g(),\\(a)a+0x10)", "f(g(x), function(a) a + 16)"),
        ("`Gender: boy=1`", "`Gender: boy=1`"),
        ("I(a − b × c)", "I(a - b * c)"),
        ("a\u00a0+\n\tb", "a + b"),
    ],
)
def test_expressions_are_spelled_as_r_does(typed, spelled):
    assert str(parse_expression(typed)) == spelled


# Each is as R's deparse spells it.
_ANY_R = [
    *("d[, 1]", "d[1, , drop = FALSE]", "d[[i]]", "a$b$c", "x@y", "f(x)$y", "a %o% b", "a$f(x)"),
    *("pkg::f(x, na.rm = TRUE)", "f(NULL, Inf, NaN, NA)", "f(x)(y)", "`a b`(x)", "f(`a b` = 1)"),
    *("sapply(x, function(a, b = 2) a + b)", "I(if (a) b else x)", "f(y ~ x, ~x)", "I(a && b)"),
    *("f(function(x) {\n    a <- 1\n    b\n})", "log()", "log(x, )", "C()", "cut(x, c())"),
]


@pytest.mark.parametrize("text", _ANY_R)
def test_any_r_expression_is_a_variable_until_it_is_evaluated(text):
    (variable,) = parse_formula(f"y ~ {text}").fixed.variables
    assert str(variable) == text
    with pytest.raises(FormulaError):
        ic.fit(f"y ~ {text}", pd.DataFrame(dict.fromkeys("yxab", (1.0, 2.0, 4.0))))


def test_columns_may_be_named_like_words_of_r():
    parsed = parse_formula("y ~ NA + log(NA) + function + if + I(x<-1)", ["NA"])
    spelled = ["`NA`", "log(`NA`)", "`function`", "`if`", "I(x < -1)"]
    assert list(map(str, parsed.fixed.variables)) == spelled


@pytest.mark.parametrize("name", ["log.radon", ".x", "a_1", "größe", "成绩", "आयु", "อายุ", "β0"])
def test_words_of_any_language_need_no_backticks(name):
    assert quote(name) == name
    assert parse_expression(name) == Name((0, 0), name)


@pytest.mark.parametrize(
    "name", ["a b", "2019", "a-b", "a`b", "a\\", "TRUE", "if", ".", "%", "x~y"]
)
def test_any_other_name_survives_quoting(name):
    assert quote(name).startswith("`")
    assert parse_expression(quote(name)) == Name((0, 0), name)


# The offending token is between « and ».
@pytest.mark.parametrize(
    ("marked", "reason"),
    [
        ("«~» x", "Name the response"),
        ("y «=» x", "needs a ~"),
        ("y + x« »", "needs a ~"),
        ("y ~ x +« »", "ends too early"),
        ("y ~ x + «*» z", "missing before"),
        ("y ~ x «z»", "operator is missing"),
        ("y ~ x«,» z", "not by a comma"),
        ("y ~ x «~» z", "one ~"),
        ("y ~ x + «(»1 | g", "never closed"),
        ("y ~ x + (1 | g)«)»", "closes nothing"),
        ("y ~ «`»my x", "never closed"),
        ("y ~ «2x»", "`2x`"),
        ("y ~ log(x) «(»1 | g)", "Add a +"),
        ("y ~ «diag()»", "one random term"),
        ("y ~ x«;» z", "backticks"),
        ("y ~ cost«$»", "backticks"),
        ('y ~ d«[[»"x" + z', "never closed"),
        ("«lmer»(y ~ x + (1 | g), d)", "without the call"),
        ("y ~ I(x * «1e999»)", "too large"),
        ("y ~ I((x «=» 1))", "write =="),
        ("y ~ «'x'»", "not quotes"),
        ("y ~ x + «2»", "only numbers"),
        ("y ~ x / «10»", "I(x/10)"),
        ("y ~ x^«0.5»", "whole number"),
        ("y ~ x + «y»", "is the response"),
        ("y ~ «x + 1 | g»", "in brackets"),
        ("y ~ («1 | g | h»)", "one bar"),
        ("y ~ («0 | g»)", "empty"),
        ("y ~ (1 | «g + h»)", "crossed"),
        ("y ~ (1 | «1»)", "grouping factor is a column"),
        ("y ~ x * («1 | g»)", "only be added"),
        ("y ~ x - («1 | g»)", "only be added"),
        ("y ~ x:«offset(z)»", "only be added"),
        ("y ~ («offset(z)» | g)", "Move it out"),
        ("y ~ ((«1 | h») | g)", "Move it out"),
        ("y ~ «(x - x) * z»", "no terms"),
    ],
)
def test_an_error_points_at_its_token(marked, reason):
    text = marked.replace("«", "").replace("»", "")
    with pytest.raises(FormulaError) as raised:
        parse_formula(text)
    assert reason in raised.value.reason
    assert raised.value.span == (marked.index("«"), marked.index("»") - 1)


def test_the_message_draws_a_mark_under_the_token():
    with pytest.raises(FormulaError) as raised:
        parse_formula("y ~ x\n+ 20")
    assert str(raised.value).splitlines()[1:] == ["  y ~ x + 20", "          ^^"]


def test_an_empty_formula_gets_an_example():
    with pytest.raises(FormulaError, match=r"empty.*~"):
        parse_formula("  ")


@pytest.mark.parametrize(
    ("right", "variable"),
    [
        ("x + " * 2000 + "x", "FORMULA_LENGTH"),
        ("(" * 2000 + "x" + ")" * 2000, "FORMULA_DEPTH"),
        ("log(" * 900 + "x" + ")" * 900, "FORMULA_DEPTH"),
        ("-" * 4000 + "x", "FORMULA_DEPTH"),
        ("x^" * 2000 + "x", "FORMULA_DEPTH"),
        ("*".join(f"x{i}" for i in range(200)), "MODEL_COLUMNS"),
        (f"({'+'.join(f'x{i}' for i in range(400))})^400", "MODEL_COLUMNS"),
        (f"(a*b*c*d*e*f*g*h || {'/'.join(f'g{i}' for i in range(100))})", "MODEL_COLUMNS"),
    ],
    ids=["long", "brackets", "calls", "signs", "powers", "product", "order", "bars"],
)
def test_a_limit_names_its_setting(right, variable):
    with pytest.raises(LimitError, match=f"INFLUENCE_MAX_{variable}"):
        parse_formula(f"y ~ {right}")


def test_endless_products_that_collapse_are_refused():
    with pytest.raises(FormulaError, match="too many terms"):
        parse_formula("y ~ " + ":".join([".^8"] * 1000), list("abcdefgh"))


def test_limits_follow_the_environment(monkeypatch):
    monkeypatch.setenv("INFLUENCE_MAX_FORMULA_LENGTH", "9")
    assert parse_formula("y ~ a + b").fixed.terms
    with pytest.raises(LimitError, match="10 characters, and the limit is 9"):
        parse_formula("y ~ a + bc")


def test_a_long_sum_is_not_deep():
    names = [f"x{i}" for i in range(450)]
    assert len(parse_formula(f"y ~ {' + '.join(names)}").fixed.terms) == 450
