"""The reports of real runs, as Chromium shows them."""

import io

import pytest
from PIL import Image

from opcap.core.formatting import money
from opcap.report import main_plots, render_run, render_tail
from opcap.report.sections import result_keys

#: The width of an A4 page inside its margins, in CSS pixels.
PRINTED_WIDTH = 703
every_run = pytest.mark.parametrize("name", ["full_document", "heavy_document", "stopped_document"])


@pytest.fixture(scope="module")
def report():
    """`render_run`, once for each run."""
    pages = {}

    def report(document):
        if document["run_id"] not in pages:
            pages[document["run_id"]] = render_run(document)
        return pages[document["run_id"]]

    return report


@pytest.fixture
def show(browser, tmp_path):
    """Open a page with every table unfolded. It must load nothing else and log nothing."""
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    file, requests, complaints = tmp_path / "report.html", [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)

    def show(html):
        file.write_text(html, encoding="utf-8")
        page.goto(file.as_uri())
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        return page

    yield show
    page.close()
    assert set(requests) == {file.as_uri()}
    assert complaints == []


def test_the_first_screen_has_what_a_chief_risk_officer_needs(show, report, full_document):
    page, entity = show(report(full_document)), full_document["entity"]
    summary = page.locator("#summary")
    currency, figure, word = summary.locator(".capital").inner_text().split("\u00a0")
    assert (currency, word) == ("EUR", "million")
    assert float(figure) * 1e6 == pytest.approx(entity["capital_at_risk"], rel=0.02)
    for words in ("Trial.", "90% interval", "Risk appetite", "needs a decision", "new losses"):
        box = summary.get_by_text(words).first.bounding_box()
        assert box["y"] + box["height"] < 800, words


def test_every_section_and_every_warning_is_there(show, report, full_document):
    page = show(report(full_document))
    assert page.locator("main > section, main > details").count() == page.locator("nav a").count() == 20
    dead = "[...document.links].filter(link => !document.getElementById(link.hash.slice(1))).length"
    assert page.evaluate(dead) == 0
    text = " ".join(page.inner_text("body").split())
    expected = [
        *full_document["warnings"],
        *(source["sha256"] for source in full_document["details"]["sources"]),
        money(full_document["details"]["movement"]["capital_before"], "EUR"),
        full_document["details"]["uncertainty"]["backtest"]["text"],
    ]
    assert [words for words in expected if " ".join(words.split()) not in text] == []


def test_markup_in_labels_ids_and_file_names_shows_as_text(show, report, full_document, markup):
    page = show(report(full_document))
    assert page.locator("img, [onclick], [onerror]").count() == 0 and page.locator("script").count() == 1
    assert markup in page.inner_text("table.heat")
    assert f"{markup}E" in page.inner_text("#movement")
    assert "<b onclick=x>.csv" in page.inner_text("header")


def test_tables_sort_by_value_and_filter_on_screen_but_print_whole(show, report, full_document):
    page = show(report(full_document))
    table = page.locator("#cells table", has=page.get_by_text("Business line", exact=True)).nth(1)
    column, heading = (
        table.locator("tbody tr:not(.total) td:nth-child(3)"),
        table.get_by_text("Capital at risk"),
    )
    unsorted = column.all_inner_texts()
    heading.click()
    assert (
        column.all_inner_texts()
        == sorted(unsorted, key=lambda text: float(text.replace(",", "")))
        != unsorted
    )
    assert table.locator("tbody tr").last.inner_text().startswith("The bank")
    heading.click(click_count=2)
    assert column.all_inner_texts() == unsorted
    page.locator("#cells input").first.fill(" NUMBER 12")
    assert table.locator("tbody tr:not(.total):visible th").all_inner_texts() == ["Business unit number 12"]
    page.emulate_media(media="print")
    assert table.locator("tbody tr:not(.total):visible").count() == 13


def test_every_cell_has_a_section_with_its_plots(show, report, full_document, markup):
    page = show(report(full_document))
    assert page.locator("#each_cell details").count() == 130
    assert page.locator("#each_cell details svg.chart").count() == 6 * 130
    assert markup in page.inner_text("#each_cell")


def test_the_heat_map_shows_130_cells_that_add_up(show, report, full_document):
    shares = show(report(full_document)).locator("table.heat td small").all_inner_texts()
    assert len(shares) == 130
    assert sum(float(share.strip("<%")) for share in shares) == pytest.approx(100)


@every_run
def test_nothing_is_cut_off_or_unworded_on_screen_or_paper(show, report, request, name):
    html = report(request.getfixturevalue(name))
    page = show(html)
    assert len(html.encode()) < 3e6
    assert not {"None", "nan", "inf", "null"} & set(page.inner_text("body").split())
    too_wide = """[document.documentElement, ...document.querySelectorAll('.table, td')]
        .filter(each => each.scrollWidth > each.clientWidth + 1).map(each => each.innerText.slice(0, 80))"""
    assert page.evaluate(too_wide) == []
    page.emulate_media(media="print")
    page.set_viewport_size({"width": PRINTED_WIDTH, "height": 1000})
    assert page.evaluate(too_wide) == []
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = false)")
    assert 2 <= page.pdf(prefer_css_page_size=True).count(b"/Type /Page\n") <= 40


def test_no_text_of_a_plot_leaves_its_frame(show, report, heavy_document):
    outside = """[...document.querySelectorAll('svg text')].filter(text => {
        const own = text.getBoundingClientRect(), frame = text.closest('.chart').getBoundingClientRect();
        return own.left < frame.left - 1 || own.right > frame.right + 1 || own.bottom > frame.bottom + 1;
    }).map(text => text.textContent)"""
    page = show(report(heavy_document))
    assert page.locator("svg text").count() > 100
    assert page.evaluate(outside) == []


def test_an_infinite_mean_and_a_single_cell_are_said_in_words(show, report, heavy_document):
    page = show(report(heavy_document))
    assert page.inner_text(".tiles").count("Not defined") == 2
    assert "Decide on the most that one loss can be" in page.inner_text("#summary")
    assert "one cell" in page.inner_text("#cells")


def test_a_stopped_run_gives_its_reason_and_no_capital(show, report, stopped_document):
    page = show(report(stopped_document))
    assert "Stopped at the extract gate" in page.inner_text("#summary")
    assert page.locator(".capital, img").count() == 0
    assert "Set aside: unreadable amount\t21" in page.inner_text("#data")


def test_the_tail_page_keeps_its_subject_as_text(show, full_document, markup):
    page = show(render_tail(full_document["details"]["tail"], markup, "EUR"))
    assert markup in page.inner_text("header")
    assert page.locator("svg.chart").count() == 16


def test_a_run_without_its_studies_is_still_reported(full_document):
    details = full_document["details"] | dict.fromkeys(
        set(result_keys(full_document)) - {"capital", "allocation"}
    )
    html = render_run(full_document | {"details": details})
    assert "Not compared" in html
    assert "did not measure how sure" in html


def test_one_document_gives_one_page(report, heavy_document):
    assert render_run(heavy_document) == report(heavy_document)


@pytest.mark.filterwarnings("error")
def test_the_main_plots_are_pictures(full_document, stopped_document):
    sizes = [Image.open(io.BytesIO(picture)).size for _, picture in main_plots(full_document)]
    assert [width for width, _ in sizes] == [946] * 3
    assert main_plots(stopped_document) == []
