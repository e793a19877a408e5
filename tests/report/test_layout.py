"""The report on a phone and on paper, and its links and filters, in Chromium and in Firefox."""

import re
from urllib.parse import unquote

import pytest

from opcap.report.charts.models import severity_charts
from opcap.report.charts.timeline import timeline_chart
from opcap.report.parts import parts_of
from opcap.report.scales import extent, tick_text, ticks_of
from opcap.report.svg import chart_svg
from opcap.report.wording import anchor

UNFOLD = "document.querySelectorAll('details').forEach(each => each.open = true)"
#: Each word or date of the page that lies on two lines. A word with a hyphen of its own may break there.
BROKEN = r"""(() => {
    const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
    const range = new Range(), found = [];
    while (walker.nextNode()) {
        const node = walker.currentNode;
        if (node.parentElement.closest('script, code, svg')) continue;
        for (const word of node.data.matchAll(/\d{4}-\d\d-\d\d|[\p{L}\d\u00a0]{2,}/gu)) {
            range.setStart(node, word.index);
            range.setEnd(node, word.index + word[0].length);
            if (new Set([...range.getClientRects()].filter(box => box.width).map(box => box.top)).size > 1)
                found.push(word[0]);
        }
    }
    return found;
})()"""
#: Each figure that does not stand under its own heading.
ASTRAY = """[...document.querySelectorAll('thead + tbody tr:not(:has([colspan])) td')].filter(cell =>
    cell.offsetWidth && cell.offsetLeft != cell.closest('table').rows[0].cells[cell.cellIndex].offsetLeft
).map(cell => cell.textContent)"""
#: The height of each text of a chart that shows, and whether it stays on the screen and clear of the next.
CHART_TEXTS = """[...document.querySelectorAll('.chart text')]
    .filter(text => text.getBoundingClientRect().width)
    .map((text, at, all) => {
        const own = text.getBoundingClientRect(), next = all[at + 1], other = next?.getBoundingClientRect();
        const overlaps = text.matches('.across *') && next.matches('.across *') && own.right > other.left;
        return [text.textContent, own.height, own.left >= 0 && own.right <= 390 && !overlaps];
    })"""


@pytest.fixture
def report(group_home, group_document):
    return group_home.report(group_document["run_id"])


def test_a_phone_shows_whole_words_readable_charts_and_each_capital_by_its_name(tab, report):
    tab.open(report, 390)
    beside_their_names = """[...document.querySelectorAll('.folded summary')].every(line => {
        const own = line.getBoundingClientRect();
        const figure = line.querySelector('small').getBoundingClientRect();
        return own.top <= figure.top && figure.bottom <= own.bottom + 1;
    })"""
    assert tab.evaluate(beside_their_names)
    tab.evaluate(UNFOLD)
    assert tab.evaluate("document.documentElement.scrollWidth") <= 390
    assert tab.evaluate(BROKEN) == []
    assert tab.evaluate(ASTRAY) == []
    texts = tab.evaluate(CHART_TEXTS)
    assert len(texts) > 300 and [text for text, _, fits in texts if not fits] == []
    assert min(height for _, height, _ in texts) >= 10


def test_a_printed_table_has_its_headings_on_every_page_and_folded_rows_too(printed, report, group_document):
    maxima = group_document["details"]["tail"]["observed_maxima"]["maxima"]
    rows = [re.compile(rf"{each['period']} +{each['date']}") for each in maxima]
    pages = [page for page in printed(report) if any(row.search(page) for row in rows)]
    assert len(pages) > 1 and all(row.search("".join(pages)) for row in rows)
    assert all(re.search("Block +Date +Largest loss", page) for page in pages)


def test_the_filter_finds_folded_rows_and_a_square_opens_its_cell(tab, report):
    tab.open(report, 1200)
    tab.evaluate("document.getElementById('tail').open = true")
    table = "[...document.querySelectorAll('#tail th')].find(each => each.innerText == 'Block').offsetParent"
    shown = f"[...{table}.tBodies[0].rows].filter(row => row.offsetHeight).map(row => row.cells[0].innerText)"
    assert "2016-12" not in tab.evaluate(shown)
    box = f"{table}.parentElement.previousElementSibling"
    tab.evaluate(f"Object.assign({box}, {{value: '2016-12'}}).dispatchEvent(new Event('input'))")
    assert tab.evaluate(shown) == ["2016-12"]
    square = anchor("cell", "Retail banking", "External fraud")
    tab.evaluate(f"document.querySelector('.heat td a[href$={square}]').click()")
    [opened] = tab.evaluate("[...document.querySelectorAll('#each_cell [open]')].map(part => part.innerText)")
    assert re.search(
        r"E700\s+Card skimming ring\s+4,000,000\s+\d+\sDecember\s2016\s+december.csv\s+602", opened
    )


def test_the_report_links_to_its_set_aside_file_the_index_and_last_month(report, group_home, group_document):
    linked = {unquote(name) for name in re.findall(r'<a href="([^#"]+)"', report.read_text(encoding="utf-8"))}
    run_id, before = group_document["run_id"], group_document["details"]["previous_run_id"]
    files = (
        group_home.index,
        group_home.set_aside(run_id),
        group_home.paper(run_id),
        group_home.report(before),
    )
    assert linked == {file.name for file in files}


def test_a_part_says_why_it_has_its_share_and_what_touches_it(group_document):
    parts = {part.name: part for kind in parts_of(group_document).values() for part in kind}
    touched = {name: re.findall("“(.*?)”", " ".join(part.influences)) for name, part in parts.items()}
    assert touched["Trading and sales / Internal fraud"] == ["Rogue trader", "Fraud bond"]
    assert touched["Retail banking / Internal fraud"] == ["Fraud bond"]
    assert touched["Retail banking / External fraud"] == [] and "Fraud bond" in touched["South Ltd"]
    assert (
        "no loss, because of the scenario “Rogue trader”"
        in parts["Trading and sales / Internal fraud"].reason
    )
    assert "one loss of EUR\u00a04.00\u00a0million" in parts["Retail banking / External fraud"].reason


def test_the_zoom_reaches_the_loss_that_sets_the_capital_and_no_two_curves_have_one_name(group_document):
    details = group_document["details"]
    zoom = next(
        chart for chart in severity_charts(details["fit"], "EUR") if chart.title == "Zoom on the tail"
    )
    [mark], fitted = zoom.marks, details["capital"]["engines"][3]["quantiles"]
    assert mark.x == pytest.approx(next(each["value"] for each in fitted if each["level"] == 0.999), rel=0.01)
    (_, right), (bottom, _) = extent(zoom)
    curve = zoom.layers[1]
    assert right > 2 * mark.x and bottom < next(
        y for x, y in zip(curve.x, curve.y, strict=True) if x > mark.x
    )
    assert len({layer.label for layer in zoom.layers}) == len(zoom.layers)


@pytest.mark.parametrize(("first", "is_log"), [(90.0, False), (1.0, True)])
def test_the_months_chart_names_a_december_in_its_own_year_and_says_if_it_is_logarithmic(first, is_log):
    month = {"lower": None, "upper": None, "is_official": True}
    months = [month | {"as_of": "2012-03-31", "capital_at_risk": first}]
    chart = timeline_chart([*months, month | {"as_of": "2016-12-31", "capital_at_risk": 100.0}], "EUR")
    ticks = {tick: tick_text(tick, chart.x) for tick in ticks_of(chart.x, *extent(chart)[0], 6)}
    assert ticks[chart.layers[0].x[-1]] == "Dec 2016" and "2017" not in chart_svg(chart)
    assert ("log scale" in chart_svg(chart)) == ("logarithmic" in chart.caption) == is_log
