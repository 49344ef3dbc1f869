import io
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from xml.etree import ElementTree

import docx
import matplotlib
import numpy as np
import pandas as pd
import pytest
from PIL import Image

import influence_core as ic
import influence_ui
from influence_core.errors import InfluenceError
from influence_core.tables import ReadOptions
from influence_ui.cli import main
from influence_ui.conclusions.for_print import printed_figure
from influence_ui.figures.printed import EffectFigure
from influence_ui.figures.printed_axis import ticks
from influence_ui.reporting.effect import figure_of
from tests.catalogue import packaged

SLEEP = "Reaction ~ Days + (1 | Subject)"


def figure(count, blamed=(), **columns):
    estimate = np.linspace(2, 1, count)
    numbers = {"estimate": estimate, "lower": estimate - 1, "upper": estimate + 1, "p_value": 0.02}
    table = pd.DataFrame({"label": [f"u{unit}" for unit in range(count)]} | numbers | columns)
    marked = np.isin(np.arange(count), blamed)
    return EffectFigure(table, (1.5, 0.5, 2.5, 0.01), "Dose", "Unit", 0.05, marked, marked, 0)


def texts(svg):
    return [each.text for each in ElementTree.fromstring(svg).iterfind(".//{*}text")]


def labels(svg):
    return [text for text in texts(svg) if re.fullmatch(r"u\d+|[\d,]+ others", text or "")]


@pytest.mark.parametrize(("columns", "millimetres"), [(1, 85), (2, 175)])
def test_each_format_has_a_journals_size_and_letters(columns, millimetres):
    png, pdf, svg = (figure(5).as_bytes(format, columns) for format in ("png", "pdf", "svg"))
    image = Image.open(io.BytesIO(png))
    assert image.info["dpi"] == pytest.approx((300, 300), abs=0.01)
    assert image.width == pytest.approx(millimetres / 25.4 * 300, abs=1)
    assert np.ptp(np.asarray(image.convert("RGB")), axis=2).max() == 0
    points = float(re.search(rb"/MediaBox \[ 0 0 (\S+)", pdf)[1])
    assert points == pytest.approx(millimetres / 25.4 * 72)
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert set(re.findall(rb"font(?:-size)?:[^;]*?([\d.]+)px", svg)) == {b"7"}
    assert labels(svg) == ["u4", "u3", "u2", "u1", "u0"]


def test_of_many_units_the_extremes_and_the_blamed_are_named_and_the_rest_counted():
    lowest, highest = ([f"u{last - k}" for k in range(5)] for last in (99_999, 4))
    svg = figure(100_000, blamed=[1000]).as_bytes("svg", 1)
    assert labels(svg) == [*lowest, "98,994 others", "u1000", "995 others", *highest]
    assert len(svg) < 200_000 and "Result rests on it" in texts(svg)


@pytest.mark.parametrize("count", [8, 60])
def test_every_unit_without_a_finite_estimate_is_accounted_for(count):
    estimate = np.r_[np.inf, [np.nan] * (count // 2), np.ones(count // 2 - 1)]
    svg = figure(count, estimate=estimate).as_bytes("svg", 1)
    assert {"no estimate", "no finite estimate"} <= set(texts(svg))
    assert sum(1 if text[0] == "u" else int(text.split()[0]) for text in labels(svg)) == count


def test_a_term_shows_its_p_values_against_the_level():
    term = figure(3, estimate=np.nan, p_value=[0.2, 0.0, np.nan])
    svg = replace(term, full=(np.nan, np.nan, np.nan, 0.01)).as_bytes("svg", 1)
    assert labels(svg) == ["u1", "u0", "u2"] and {"p = 0.05", "no test"} <= set(texts(svg))


@pytest.mark.filterwarnings("error")
def test_labels_stay_text_whatever_the_settings_and_no_warning_is_given(caplog):
    names = ["$x^$", '<b>"a"</b> \\', "北京", "\U00013000", "a\x00"]
    drawn = figure(5, label=names)
    with matplotlib.rc_context({"text.usetex": True, "svg.fonttype": "path"}):
        with ThreadPoolExecutor(2) as threads:
            svg, _ = threads.map(drawn.as_bytes, ["svg", "png"])
        assert matplotlib.rcParams["text.usetex"] and matplotlib.rcParams["svg.fonttype"] == "path"
    assert {*names[:-1], "a�"} <= set(texts(svg))
    assert not [record for record in caplog.records if "font cache" not in record.getMessage()]


@pytest.mark.parametrize("logarithmic", [False, True])
@pytest.mark.parametrize(
    "span", [(-0.4, 1.2), (-1e-7, 3e-7), (0.301, 0.302), (-290, 0), (-30, 25), (-0.1, 0.65)]
)
def test_each_tick_says_the_value_at_its_place(span, logarithmic):
    found = ticks(*span, logarithmic, 35)
    assert len(found) >= 2
    for place, text in found.items():
        plain = text.translate(str.maketrans("−⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789", ","))
        if not text.replace("−", "").isascii():
            plain = plain.replace("×10", "e") if "×" in plain else plain.replace("10", "1e", 1)
        assert float(plain) == pytest.approx(10**place if logarithmic else place, rel=1e-9, abs=0)


def test_an_odds_ratio_is_that_of_a_refit_without_the_unit():
    data, formula = packaged("cbpp"), "cbind(incidence, size - incidence) ~ period + (1 | herd)"
    fit = ic.fit(formula, data, family="binomial")
    name = fit.beta.index[1]
    drawn = figure_of(fit, name, None, 0.95)
    refit = ic.fit(formula, data[data.herd.astype(str) != "5"], family="binomial")
    without = drawn.table.set_index("label").estimate["5"]
    assert without == pytest.approx(np.exp(refit.beta[name]), rel=1e-4)
    assert drawn.full[0] == pytest.approx(np.exp(fit.beta[name])) and drawn.null == 1
    assert drawn.axis.endswith("odds ratio (95% CI, log scale)") and drawn.unit == "Herd left out"


def test_the_library_the_command_and_the_job_draw_the_same_figure(inline, tmp_path):
    data, file = packaged("sleepstudy").query("Subject < 334"), tmp_path / "sleep.csv"
    data.to_csv(file, index=False)
    influence_ui.write_figure(ic.fit(SLEEP, data), tmp_path / "a.svg", "Days", confidence=0.9)
    flags = ["--focus", "Days", "--confidence", "0.9", "--output", str(tmp_path / "b.SVG")]
    assert main(["figure", str(file), SLEEP, *flags]) == 0
    analysis = inline.create(inline.add_upload(file.read_bytes(), file.name), ReadOptions(), SLEEP)
    asked = {"level": "Subject", "test": '["coefficient","Days"]', "confidence": 0.9}
    job = inline.ask(analysis, printed_figure, wait=60, **asked, format="svg", columns=1)
    library, command = (texts((tmp_path / name).read_bytes()) for name in ("a.svg", "b.SVG"))
    assert library == command == texts(job.value)
    assert {"Subject left out", "308", "Days: estimate (90% CI)"} <= set(library)


@pytest.mark.parametrize(
    ("name", "asked", "message"),
    [
        ("a.tiff", {"effect": "Days"}, "Name a .pdf, .svg or .png file"),
        ("a.pdf", {"effect": "Days", "columns": 3}, "1 or 2 columns"),
        ("a.pdf", {"effect": "Dose"}, "no term or coefficient 'Dose'"),
        ("a.pdf", {"effect": {"pairs": "factor(Days)"}}, "shows one test"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(tmp_path, name, asked, message):
    fit = ic.fit("Reaction ~ factor(Days) + (1 | Subject)", packaged("sleepstudy").head(40))
    with pytest.raises(InfluenceError, match=message):
        influence_ui.write_figure(fit, tmp_path / name, **asked)
    assert not list(tmp_path.iterdir())


def test_the_report_for_word_has_each_tests_figure_and_the_tables_of_the_html(tmp_path):
    fit = ic.fit(SLEEP, packaged("sleepstudy").query("Subject < 334"))
    for name in ("r.docx", "r.html"):
        influence_ui.write_report(fit, tmp_path / name, coefficient="Days", contrast="Days = 10")
    word, page = docx.Document(tmp_path / "r.docx"), (tmp_path / "r.html").read_text("utf-8")
    assert len(word.inline_shapes) == 2
    assert len(word.tables) == page.partition("</main>")[0].count("<table>")
