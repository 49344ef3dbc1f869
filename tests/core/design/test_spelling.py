import pytest

import influence_core as ic
from influence_core.design.functions import FUNCTIONS
from influence_core.design.spelling import nearest
from influence_core.design.values import suggestion
from tests.catalogue import packaged

SLIPS = """agee age, Score score, shcool school, Subjct Subject, Dayz Days, Day Days, lg log,
    standLTR standLRT, math8 math-8, log_radon log.radon, Zurich Zürich, sexm sexM,
    reaktion reaction, scroe2 score2, x_1 x1, x.1 x1, log(agee) log(age)"""
OTHERS = """x1 x2, x1 x11, x x1, log2 log10, 1/v v, -x x, x^2 x2, 1/sampling_var sampling_var,
    15 1.5, -1 1, .5 5, 308 309, s12 s21, height weight, male female, sexF sexM, sex ses,
    zage age, agec age, age age_c, lnwage wage, pretest posttest, typeII typeI, IV VI, AA A,
    A+ A-, A- A, <5 >5, a:b ab, groupa groupb, x_a_mean x_b_mean, log(age) age, hdl ldl, ≠1 =1"""


def pairs(text):
    return [tuple(pair.split()) for pair in text.split(",")]


@pytest.mark.parametrize(("typed", "meant"), pairs(SLIPS))
def test_a_slip_is_corrected(typed, meant):
    assert nearest(typed, ["other", meant]) == [meant]


@pytest.mark.parametrize(("one", "other"), pairs(OTHERS))
def test_a_different_name_is_never_suggested(one, other):
    assert nearest(one, [other]) == nearest(other, [one]) == []


def test_a_slip_that_fits_two_names_is_not_guessed():
    assert nearest("scre", ["score", "scare"]) == []


def test_no_other_function_of_r_is_taken_for_one_of_ours():
    theirs = """logb log3 plogis expit expm1 acos cosh sinh asinh tan sign signif var se mad
        lag is.nan is.null as.double cummax cummin rcs s te ps polym rank sum trunc probit"""
    assert {name: near for name in theirs.split() if (near := nearest(name, FUNCTIONS))} == {}


def test_ln_is_given_its_equivalent():
    with pytest.raises(ic.FormulaError, match=r"For the same result, write log\(x\)"):
        ic.fit("ln(Reaction / 1000) ~ Days", packaged("sleepstudy"))


def test_a_long_list_starts_with_what_resembles_the_name():
    hint = suggestion("income", [*"abcdefghij", "log_income"], "columns")
    assert hint.startswith("The columns are log_income, a, b")


def test_an_unknown_id_is_not_replaced_by_its_neighbour():
    fit = ic.fit("Reaction ~ Days + (1 | Subject)", packaged("sleepstudy"))
    with pytest.raises(ic.DataError, match=r"no unit '3080' in this model\. The units are"):
        fit.set_aside("3080")
