import html
import re

import openpyxl
import pytest

import influence_core as ic
import influence_ui
from influence_core.analyses import extracts
from influence_core.analyses.archive import write_archive
from influence_core.examples import EXAMPLES
from influence_core.tables import ReadOptions
from influence_ui.cli import main
from influence_ui.export import download_name
from influence_ui.reporting.task import report
from tests.catalogue import packaged, run_script


def script_of(path):
    return html.unescape(
        re.search(r'id="script"><code>(.*?)</code>', path.read_text("utf-8"), re.S)[1]
    )


@pytest.mark.parametrize(
    ("key", "flags"),
    [
        (
            "sleepstudy",
            [
                "--method",
                "reml",
                "--where",
                "Subject < 334",
                "--set-aside",
                "308",
                "--own-intercept",
                "333",
                "--term",
                "Days",
                "--contrast",
                "2 * Days = 20",
            ],
        ),
        ("creatinine", ["--missing", "em", "--coefficient", "log(serum_creatinine)"]),
        (
            "simulated",
            [
                "--reliability",
                "sodium=0.85",
                "--restrict",
                "age = 0.4, sd 1",
                "--where",
                "clinic < 7",
            ],
        ),
    ],
)
def test_the_script_gives_the_reports_numbers(tmp_path, key, flags):
    page, book = tmp_path / "r.html", tmp_path / "r.xlsx"
    words = ["report", EXAMPLES[key].path, EXAMPLES[key].formula, *flags, "--output", page, book]
    assert main(list(map(str, words))) == 0
    printed, text = (
        run_script(script_of(page), tmp_path),
        html.unescape(page.read_text("utf-8")),
    )
    for row in list(openpyxl.load_workbook(book)["Coefficients"].values)[1:]:
        assert f"{row[1]:.6g}" in printed
    sentences = [
        line
        for line in printed.splitlines()
        if re.search("matters?[:.,]|unusual[ .,][^ ]|enough to|was found to", line)
    ]
    assert len(sentences) >= 4 and all(sentence in text for sentence in sentences)


def test_a_changed_frame_is_not_passed_off_as_its_file(tmp_path):
    data = ic.read_table(ic.example_path("sleepstudy")).iloc[:60]
    fit = ic.fit("Reaction ~ Days + (1 | Subject)", data)
    influence_ui.write_report(fit, tmp_path / "r.html", calibration=fit.calibrate(replicates=19))
    data.to_parquet(tmp_path / "data.parquet")
    assert repr(fit) in run_script(script_of(tmp_path / "r.html"), tmp_path)


def test_labels_stay_text_and_numbers_stay_numbers_in_the_workbook(tmp_path):
    labels = ["=1+1", "+a", "-b", "@c", "007", "<r>x</r>"]
    data = packaged("Dyestuff2").assign(Batch=[label for label in labels for _ in range(5)])
    influence_ui.write_report(ic.fit("Yield ~ 1 + (1 | Batch)", data), tmp_path / "r.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "r.xlsx")["Influence by Batch"].rows)[1:]
    assert sorted(row[0].value for row in rows) == sorted(labels)
    assert {(row[0].data_type, row[2].data_type) for row in rows} == {("s", "n")}


def test_a_report_gives_its_own_level_and_no_python_in_its_cells(tmp_path):
    data = packaged("sleepstudy").query("Days < 5 and Subject < 340")
    fit = ic.fit("Reaction ~ Days + (1 | Subject)", data)
    for name in ("r.html", "r.xlsx"):
        influence_ui.write_report(fit, tmp_path / name, confidence=0.999)
    text = (tmp_path / "r.html").read_text("utf-8").partition("</main>")[0]
    assert ">99.9% interval<" in text and ">Interval<" not in text
    assert "is borderline, with p near the 0.1% level" in text
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    cells = [cell for sheet in book for row in sheet.values for cell in row]
    assert not [c for c in cells if isinstance(c, str) and re.match(r"[(\[]('|\)|\d+,|np\.)", c)]


@pytest.mark.parametrize("whole", [True, False])
def test_a_recipient_runs_the_script_on_the_shared_file(inline, tmp_path, whole):
    content = packaged("sleepstudy").assign(private="x").to_csv(index=False).encode()
    reading, formula = ReadOptions(where=("Subject < 334",)), "Reaction ~ Days + (1 | Subject)"
    analysis = inline.create(inline.add_upload(content, "my sleep.csv"), reading, formula)
    question = {"level": "Subject", "confidence": 0.95, "tests": ['["coefficient","Days"]']}
    asked = {"kind": "html", "name": "my sleep.csv", "example": None, "question": question}
    asked |= {"local": None, "benchmark": "two_sd", "calibration": None}
    (tmp_path / "r.html").write_bytes(inline.ask(analysis, report, wait=60, **asked).value)
    if not whole:
        made = inline.ask(analysis, extracts.extract, wait=60).value
        analysis = extracts.share(inline, analysis, made)
    with (tmp_path / download_name(analysis.upload.name)).open("wb") as file:
        write_archive(inline, analysis, "", file)

    printed = run_script(script_of(tmp_path / "r.html"), tmp_path)
    fit = ic.fit(formula, packaged("sleepstudy").query("Subject < 334"))
    assert "..." not in printed and fit.leave_one_out("Days").to_string() in printed
