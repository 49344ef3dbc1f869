import pytest

from influence_core.formula import parse_formula


def spelled(terms):
    return " ".join(["1"] * terms.intercept + [":".join(map(str, term)) for term in terms.terms])


@pytest.mark.parametrize(
    ("right", "terms"),
    [
        ("1", "1"),
        ("0", ""),
        ("a:b + c + a", "1 c a a:b"),
        ("a * b * c - a:b:c", "1 a b c a:b a:c b:c"),
        ("(a + b + c)^2", "1 a b c a:b a:c b:c"),
        ("a / b / c", "1 a a:b a:b:c"),
        ("a + b %in% a", "1 a a:b"),
        ("a:b + b:a + a:a", "1 a a:b"),
        ("a - 1", "a"),
        ("0 + a + 1", "1 a"),
        ("a - a + a", "1 a"),
        ("a + offset(b) + (c | g)", "1 a"),
        ("(1 | g)", "1"),
        (".", "1 a b `c d`"),
        (". - b + a:b", "1 a `c d` a:b"),
        ("`.`", "1 `.`"),
    ],
)
def test_fixed_terms(right, terms):
    assert spelled(parse_formula(f"log(y) ~ {right}", ["a", "y", "b", "c d"]).fixed) == terms


@pytest.mark.parametrize(
    ("right", "bars"),
    [
        ("(1 | g)", ["1 | g"]),
        ("(x | g)", ["1 x | g"]),
        ("(0 + x | g)", ["x | g"]),
        ("(x - 1 | g) + (1 | g)", ["x | g", "1 | g"]),
        ("(x + z || g)", ["1 | g", "x | g", "z | g"]),
        ("(0 + x * z || g)", ["x | g", "z | g", "x:z | g"]),
        ("(x | a/b)", ["1 x | a", "1 x | a:b"]),
        ("(1 | a/b/c)", ["1 | a", "1 | a:b", "1 | a:b:c"]),
        ("(1 | a/(b/c))", ["1 | a", "1 | a:b", "1 | a:b:c"]),
        ("(1 | a/b:c)", ["1 | a", "1 | a:b:c"]),
        ("(1 | a/b) + (1 | a/c)", ["1 | a", "1 | a:b", "1 | a:c"]),
        ("(1 | a:b) + (1 | b:a)", ["1 | a:b"]),
        ("(1 | interaction(a, b)) + (1 | factor(c))", ["1 | a:b", "1 | c"]),
        ("((1 | g)) + (x + (1 | h))", ["1 | g", "1 | h"]),
    ],
)
def test_random_terms(right, bars):
    found = parse_formula(f"y ~ {right}").bars
    assert [f"{spelled(bar.effects)} | {':'.join(map(str, bar.group))}" for bar in found] == bars


def test_a_bare_power_warns_that_it_is_no_square():
    parsed = parse_formula("y ~ x^2")
    assert spelled(parsed.fixed) == "1 x"
    assert "I(x^2)" in parsed.warnings[0]
