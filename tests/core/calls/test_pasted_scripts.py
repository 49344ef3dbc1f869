"""Pasted text gives its program's model, from the file as that program reads it, or is refused."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import influence_core as ic
from influence_core import calls
from influence_ui.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::influence_core.DataWarning")
FOLDER = Path(__file__).with_name("pasted")
SCRIPTS = json.loads(Path(__file__).with_name("r_scripts.json").read_text("utf-8"))
LMER = "lmer(y ~ x + (1 | id), d)"
SAS = "proc mixed; class id week; model y = week x; random int / subject=id; run;"


def fitted(file, text):
    return ic.fit(text, ic.read_table(FOLDER / file))


@pytest.mark.parametrize("case", SCRIPTS, ids=lambda case: case["script"])
def test_a_script_gives_what_r_gives(case):
    fit = fitted(case["file"], case["script"])
    assert fit.n == case["n"]
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-6)
    assert list(fit.beta) == pytest.approx(case["beta"], rel=1e-4)
    # What is stored is the reading and the plain model, and a second paste changes nothing.
    stored = ic.read_table(FOLDER / case["file"], **ic.describe_table(fit.data).options)
    pd.testing.assert_frame_equal(stored, fit.data)
    assert list(ic.fit(case["script"], stored).beta) == pytest.approx(list(fit.beta))


@pytest.mark.parametrize(
    ("file", "text", "rows", "loglik"),
    [
        ("stata_extended_missing.dta", "mixed y x if inc != . || id:", 110, -144.755),
        ("sas_format.xpt", SAS, 120, -314.889 / 2),
        ("base.csv", "xtmelogit z x || _all: R.id", 120, -71.412),
        ("base.csv", "mmrm(y ~ x + offset(a) + cs(t | id), data = d)", 120, -157.365),
        (
            "sas_subject_not_in_class.csv",
            "proc mixed; class a; model y = a x; random int / subject=no(a); run;",
            120,
            -287.600 / 2,
        ),
        (
            "visits.rds",
            "mmrm(y ~ arm*vis + ar1(vis|id), data = d, drop_visit_levels = FALSE)",
            120,
            -158.0684,
        ),
        (
            "offset_counts.csv",
            "glmmTMB(k ~ z + offset(log(e)), zi = ~ ., family = poisson, data = d)",
            188,
            -505.6833,
        ),
    ],
)
def test_each_program_has_its_own_rules(file, text, rows, loglik):
    fit = fitted(file, text)
    assert (fit.n, fit.loglik) == (rows, pytest.approx(loglik, abs=1e-3))


def test_a_blank_string_is_a_level_in_spss_only():
    text = "MIXED y BY arm WITH x /FIXED=arm x /RANDOM=INTERCEPT | SUBJECT(id)."
    fit = fitted("spss_blank_string.sav", text)
    assert (fit.n, fit.beta["x"]) == (120, pytest.approx(0.481, abs=1e-3))
    assert fitted("spss_blank_string.sav", "y ~ arm + x + (1 | id)").n == 80


@pytest.mark.parametrize(
    ("condition", "rows"),
    [("inc == .", 10), ("inc < .", 90), ("inc >= .", 30), ("inc > .", 20), ("inc != .a", 100)],
)
def test_statas_kinds_of_missing_value(condition, rows):
    assert fitted("stata_extended_missing.dta", f"mixed y x if {condition}").n == rows


def test_special_missing_values_in_a_transport_file(tmp_path):
    data = pd.read_csv(FOLDER / "base.csv").assign(inc=[1234.5] * 20 + [np.nan] * 10 + [1.0] * 90)
    pyreadstat.write_xport(data, path := tmp_path / "a.xpt")
    content = path.read_bytes()
    stored = bytes.fromhex("434d280000000000")  # 1234.5
    assert content.count(stored) == 20
    path.write_bytes(content.replace(stored, b"A" + bytes(7)))
    for condition, rows in (("inc ne .", 110), ("inc = .A", 20), ("inc is not missing", 90)):
        assert fitted(path, f"proc mixed; model y = x; where {condition}; run;").n == rows


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("mixed y x || id: x t, cov(un) || id:", "mixed y x || id: x t, cov(un) nocons || id:"),
        ("MIXED y WITH x /FIXED=x /RANDOM=INTERCEPT | SUBJECT(id) COVTYPE(CS).", LMER),
        ("mmrm(y ~ x, d, covariance = ~ us(t | id))", "mmrm(y ~ x + us(t | id), d)"),
        ("mmrm(y ~ x, d, covariance = cov_struct('cs', 't', 'id'))", "mmrm(y ~ x + cs(t | id), d)"),
    ],
)
def test_two_ways_to_write_a_model(text, same):
    data = ic.read_table(FOLDER / "base.csv")
    a, b = (calls.stated(each, data, {}) for each in (text, same))
    assert (a.formula, a.options) == (b.formula, b.options)


def test_means_of_a_factor_average_over_the_levels_nested_in_it():
    fit = fitted("nested_factors.csv", "lmer(y ~ A/S + (1|g), d)")
    for factor, in_emmeans in (("A", [-0.135, 0.273]), ("S", [-0.147, 0.409])):
        first = fit.test(pairs=factor).table.iloc[0]
        assert [first.estimate, first.std_error] == pytest.approx(in_emmeans, abs=1e-3)


# The fault is between « and ».
@pytest.mark.parametrize(
    ("file", "marked", "reason"),
    [
        (
            "sas_two_coordinates.csv",
            "proc mixed; class id; model y = x; repeated / subject=id type=«sp(pow)(u v)»; run;",
            "two coordinates",
        ),
        (
            "sas_subject_not_in_class.csv",
            "proc mixed; class a; model y = a x; random int / «subject»=no; run;",
            "write subject=no(a)",
        ),
        ("base.csv", "melogit «`out'» x || id:", "macro"),
        ("base.csv", "mixed y «$controls» || id:", "macro"),
        ("base.csv", "proc mixed; model «&out» = x; run;", "macro"),
        ("base.csv", "«GENLINMIXED» /DATA_STRUCTURE SUBJECTS=id /FIELDS TARGET=z.", "GENLINMIXED"),
        ("base.csv", "library(brms)\nsummary(«brm»(bf(y ~ x + (1|id))))", "Calls to brm"),
        ("base.csv", "lmer(y ~ x + (1 | id), d[[«i»]])", "value of i"),
        ("base.csv", "lmer(d[[«i»]] ~ x + (1 | id), d)", "value of i"),
        ("base.csv", f"«for» (i in 1:3) {{\n  m <- {LMER}\n}}", "each value of i"),
        ("base.csv", f"d[, «w := 1»]\n{LMER}", ":="),
        ("base.csv", f"print(«d$x <- 1»)\n{LMER}", "saveRDS"),
        ("base.csv", f"options(na.action = «'na.pass'»)\n{LMER}", "na.action"),
        ("base.csv", f"load('a.RData', envir = «e»)\n{LMER}", "envir"),
        ("base.csv", f"d <- read.csv('a', comment.char = «'%'»)\n{LMER}", "comment.char"),
        ("base.csv", f"d <- read_fwf('a', «widths»)\n{LMER}", "no place"),
        ("base.csv", f"d <- read_excel('a', «2»)\n{LMER}", "workbook"),
        ("two.xlsx", f"d <- read_excel('a', range = «'A1:D9'»)\n{LMER}", "range"),
        ("two.xlsx", f"d <- read_excel('a', sheet = «3»)\n{LMER}", "first or second"),
        ("labelled.sav", f"d <- read_sav('a', user_na = «TRUE»)\n{LMER}", "user_na"),
        ("two.RData", "load('a')\nlm(y ~ x, «third»)", "first or second"),
        ("base.csv", f"«levels(d$a) <- 1:3»\n{LMER}", 'saveRDS(m, "m.rds")'),
        ("base.csv", f"d$x <- «other$x»\n{LMER}", "saveRDS"),
        ("base.csv", f"d$x <- «rank(d$x)»\n{LMER}", "saveRDS"),
        ("base.csv", f"d <- d %>% «group_by(id)» %>% mutate(x = x - mean(x))\n{LMER}", "saveRDS"),
        ("base.csv", f"d <- transform(d, t = t - 1, x = x * «t»)\n{LMER}", "as it was before"),
        ("base.csv", f"d <- subset(d, t > 1)\nd$x <- «scale(d$x)»\n{LMER}", "chosen before"),
        ("base.csv", f"d <- «subset(d, x > 0)»\nd$x <- d$x - 1\n{LMER}", "another name"),
        ("base.csv", "lm(y ~ as.numeric(factor(a)), «subset(d, a > 1)»)", "chosen rows alone"),
        ("base.csv", "e <- subset(d, a == 1)\nlm(y ~ x, d[d$x > mean(«e$x»), ])", "model's data"),
        ("base.csv", "lm(y ~ x, subset(d, a %in% «t»))", "write the values out"),
        ("base.csv", f"d$x <- ifelse(d$a > 1, d$x, NA); d$u <- «mean(d$x)»; {LMER}", "na.rm"),
        ("base.csv", "lm(y ~ ifelse(x > 0, «factor(a)», 0), d)", "numbers of the levels"),
        ("base.csv", "d$s <- as.character(d$a * 5); lm(y ~ x, subset(d, «s» > 7))", "%in%"),
        ("base.csv", "lm(y ~ relevel(factor(t), «2»), subset(d, t > 1))", "in quotes"),
        ("base.csv", "d$f <- cut(d$t, c(-9, -8, 2, 9)); lm(y ~ «as.numeric(f)», d)", "no row has"),
        ("base.csv", "lm(y ~ «as_factor(ifelse(t == 1, 'b', 'a'))», d)", "in which they occur"),
        (
            "words.csv",
            "d <- read.csv('a', stringsAsFactors = TRUE); lm(y ~ ifelse(g > 2, 'a', «arm»), d)",
            "numbers of the levels",
        ),
        ("base.csv", "lm(y ~ I(x - «mean(x, 0.1)»), d)", "one column"),
        ("base.csv", "e <- transform(d, x = 2 * x)\nlm(y ~ «d$x», e)", "not the model's data"),
        ("base.csv", f"d$x <- d$x + 1\nd$y <- d$y * d$x\nd$x <- «d$x^2»\n{LMER}", "another name"),
    ],
)
def test_a_refusal_names_its_cause(file, marked, reason):
    with pytest.raises(ic.FormulaError) as raised:
        fitted(file, marked.replace("«", "").replace("»", ""))
    assert reason in raised.value.reason
    assert raised.value.span == (marked.index("«"), marked.index("»") - 1)


def test_a_word_among_numbers_makes_them_text_in_r(tmp_path):
    data = pd.read_csv(FOLDER / "base.csv")
    data.assign(a=data.a.astype(str).replace("3", "N/A")).to_csv(path := tmp_path / "a.csv")
    with pytest.raises(ic.FormulaError, match="'N/A' makes a a column of text"):
        fitted(path, "d <- read.csv('a.csv'); lm(y ~ a, d)")
    assert fitted(path, "d <- read.csv('a.csv', na = 'N/A'); lm(y ~ a, d)").n == sum(data.a != 3)


def test_sheets_are_counted_with_the_empty_ones(tmp_path):
    data = pd.read_csv(FOLDER / "base.csv")
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        for name, rows in (("empty", data.iloc[:0, :0]), ("some", data[:40]), ("all", data)):
            rows.to_excel(book, sheet_name=name, index=False)
    assert fitted(path, f"d <- read_excel('a.xlsx', 2); {LMER}").n == 40


def test_a_frame_that_is_not_the_files_is_not_read_again():
    text = "d <- read.csv('zero.csv', na.strings = '0'); lmer(y ~ dose + (1 | g), d)"
    for data in (pd.read_csv(FOLDER / "zero.csv"), ic.read_table(FOLDER / "zero.csv")[:60]):
        with pytest.raises(ic.FormulaError, match=r"na\.strings cannot be honoured.*read_table"):
            ic.fit(text, data)
    data = pd.read_csv(FOLDER / "base.csv")
    fit = ic.fit(f"d <- read.csv('a', na.strings = c('', 'NA')); d$x <- d$x / 2; {LMER}", data)
    assert fit.beta["x"] == pytest.approx(2 * ic.fit(LMER, data).beta["x"])


def test_the_command_line_reads_as_the_script_does(capsys):
    text = "d <- read_excel('two.xlsx', sheet = 2); d$w <- d$x; lmer(y ~ w + (1|g), d)"
    assert main(["analyze", str(FOLDER / "two.xlsx"), text, "--format", "json"]) == 0
    expected = fitted("two.xlsx", text)
    assert expected.beta["w"] == pytest.approx(0.0955, abs=1e-4)
    assert json.loads(capsys.readouterr().out)["fit"]["loglik"] == pytest.approx(expected.loglik)


def test_a_refusal_quotes_only_its_line():
    with pytest.raises(ic.FormulaError) as raised:
        fitted("base.csv", "library(lme4)\n" * 30 + "lmer(y ~ xx + (1 | id), d)\nsummary(m)")
    assert str(raised.value).splitlines()[1:] == ["  lmer(y ~ xx + (1 | id), d)", " " * 11 + "^^"]


def test_a_label_that_was_read_as_missing_is_named(tmp_path):
    data = pd.read_csv(FOLDER / "base.csv")
    data.assign(arm=np.where(data.a > 1, "NaN", "drug")).to_csv(path := tmp_path / "a.csv")
    with pytest.raises(ic.FormulaError, match="'NaN' was read as missing"):
        fitted(path, "y ~ arm + (1 | id)")
