import pyreadstat
import pytest
from playwright.sync_api import expect

from influence_core.examples import DATA
from tests.browser.journeys import (
    choose,
    fit,
    press,
    upload,
)
from tests.catalogue import packaged, shared


def edit(page, row, field, text=None, option=None):
    page.locator(f'#data-columns [row-index="{row}"] [col-id="{field}"]').click()
    if option:
        page.locator("#data-columns .ag-cell-editor .ag-picker-field-wrapper").click()
        page.locator(".ag-select-list-item", has_text=option).click()
    else:
        page.locator("#data-columns .ag-cell-editor input").fill(text)
        page.keyboard.press("Enter")


def expect_fit(page, formula, *words, **choices):
    fit(page, formula, "Fit", **choices)
    for word in words:
        expect(page.locator("#model-results")).to_contain_text(word)


@pytest.mark.parametrize(
    ("name", "formula", "choices", "words"),
    [
        (
            "popular2.sav",
            "popular ~ extrav + sex + texp + (extrav | class)",
            {},
            ["sexgirl", "−2,406.403"],
        ),
        (
            "thaieduc.sav",
            "REPEAT ~ SEX + PPED + MSESC + (1 | SCHOOLID)",
            {"Family": "Binomial"},
            ["7,516 rows"],
        ),
        (
            "jsp-728.xls",
            "`Normal score yr 3` ~ `math yr 1` + `Gender: boy=1` + `Social class: manual=1`"
            " + (`math yr 1` | `School ID`)",
            {},
            ["−746.860"],
        ),
    ],
    ids=["spss", "spss binary", "old excel"],
)
def test_files_that_need_no_choice(page, name, formula, choices, words):
    upload(page, shared(f"data/wild/{name}"))
    expect_fit(page, formula, *words, **choices)
    if choices:
        page.get_by_text("Advanced choices").click()
        page.locator("#model-points").fill("1")
        page.get_by_role("button", name="Fit", exact=True).click()
        expect(page.locator("#model-results")).to_contain_text("−2,723.46")


def test_a_workbook_with_sheets_and_coded_factors(page):
    upload(page, shared("data/wild/aula10.xlsx"))
    press(page, "Use SplitPlot")
    expect(page.locator(".data-bar")).to_contain_text("40 rows")
    choose(page, "Sheet or object", "Conjunta")
    press(page, "Apply changes")
    for row in (0, 2, 3):
        edit(page, row, "type", option="category")
    expect_fit(
        page, "RESP ~ LOCAL + CULTIVAR + (1 | LOCAL:CULTIVAR) + (1 | LOCAL:BLOCO)", "−283.384"
    )


def test_a_file_without_a_header(page):
    upload(page, shared("data/wild/Galo.dat"))
    for _ in range(3):
        press(page, "Treat as missing")
    edit(page, 6, "codes", "999")
    for row, name in enumerate(["school", "sex", "galo", "advice", "feduc", "meduc", "focc"]):
        edit(page, row, "name", name)
    expect_fit(
        page, "advice ~ galo + feduc + meduc + focc + (1 | school)", "1,382 rows", "−1,598.917"
    )


def test_paste_reshape_filter_and_reference(page):
    wide = packaged("sleepstudy").pivot(index="Subject", columns="Days", values="Reaction")
    wide = wide.add_prefix("day").assign(arm=["a", "b"] * 9)
    page.goto("/")
    page.get_by_text("Or paste a table").click()
    page.locator("#data-pasted").fill(wide.to_csv(sep="\t"))
    page.get_by_role("button", name="Read this table").click()
    press(page, "Stack day0")
    expect(page.locator(".data-bar")).to_contain_text("180 rows")
    page.get_by_text("Filter the rows").click()
    page.locator("#data-where").fill("tim > 1")
    edit(page, 1, "reference", option="b")
    page.get_by_role("button", name="Apply changes").click()
    expect(page.locator("#data-error")).to_contain_text("Did you mean 'time'?")
    page.locator("#data-where").fill("time > 1")
    expect_fit(page, "day ~ time + arm + (1 | Subject)", "144 rows", "arma")


def test_serial_numbers_become_dates_in_one_click(page, tmp_path):
    rows = "".join(f"{45292 + day},{day / 4}\n" for day in range(6))
    (tmp_path / "visits.csv").write_text(f"visit_date,y\n{rows}")
    upload(page, tmp_path / "visits.csv")
    expect(page.locator(".notice-warning")).to_contain_text("45292 would be 2024-01-01")
    press(page, "They are dates")
    expect(page.get_by_role("group", name="The first rows")).to_contain_text("2024-01-06")
    expect(page.locator(".notice-warning")).to_have_count(0)


def test_a_portable_file_of_spss(page, tmp_path):
    pyreadstat.write_por(packaged("sleepstudy").rename(columns=str.upper), str(tmp_path / "s.por"))
    upload(page, tmp_path / "s.por")
    expect_fit(page, "REACTION ~ DAYS + (1 | SUBJECT)", "180 rows", "−897.039")


def test_an_unreadable_file_gets_a_message(page, tmp_path):
    (tmp_path / "notes.csv").write_bytes(b"%PDF-1.7 not a table")
    upload(page, tmp_path / "notes.csv")
    expect(page.locator(".notice-error")).to_contain_text("not a table of data")


def test_mistakes_in_the_model_keep_what_was_entered(page):
    upload(page, DATA / "Exam.csv")
    page.get_by_role("button", name="Choose a model").click()
    for formula, message in (
        ("normexam ~ standLTR + (1 | school)", "Did you mean 'standLRT'?"),
        ("normexam ~ sex + (1 | school", "("),
        ("intake ~ sex + (1 | school)", "must be numeric"),
        ("normexam ~ sex + (1 | I(school > 0))", "group"),
    ):
        page.locator("#model-formula").fill(formula)
        expect(page.locator(".notice-error")).to_have_count(0)
        page.get_by_role("button", name="Fit", exact=True).click()
        expect(page.locator(".notice-error")).to_contain_text(message)
        expect(page.locator("#model-formula")).to_have_value(formula)


def test_dropped_rows_can_be_kept_by_em_in_one_click(page):
    upload(page, DATA / "creatinine.csv")
    expect_fit(
        page, "log(clearance) ~ log(weight) + log(serum_creatinine) + log(140 - age)", "28 rows"
    )
    page.get_by_role("button", name="Keep them, by EM").click()
    expect(page.locator("#model-results")).to_contain_text("−3.343")
