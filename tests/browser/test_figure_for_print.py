import pytest
from PIL import Image

from tests.browser.journeys import go_to, open_example


@pytest.mark.slow
def test_the_menu_downloads_the_open_tests_figure_each_time(page, tmp_path):
    def choose(item):
        page.get_by_role("button", name="Figure for print").click()
        with page.expect_download() as started:
            page.get_by_role("menuitem", name=item).click()
        started.value.save_as(path := tmp_path / started.value.suggested_filename)
        return path

    open_example(page, "sleepstudy")
    go_to(page, "Conclusions")
    for _ in range(2):
        pdf = choose("PDF, one column")
        assert pdf.name == "sleepstudy-Days.pdf" and pdf.read_bytes().startswith(b"%PDF")
    with Image.open(choose("PNG, 300 dpi, two columns")) as image:
        assert image.width == int(175 / 25.4 * 300)
