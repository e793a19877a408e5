"""The committee's paper, and the figures that must add up in it and in the full report."""

import copy
import html
import re
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from opcap.core.formatting import apportioned, last_place, percents, rounded
from opcap.report import render_paper, render_run
from opcap.report.findings import ranked_findings
from opcap.report.summary import split_capital

JARGON = re.compile(r"[`ξ]|--\w|\b(cascade|blend|member|challenger|severity|cell|gate|opcap)", re.IGNORECASE)
SIGNED = {"by": "A. Reviewer", "at": "2017-01-20T10:00:00", "reason": "Risk committee"}
LONG = "Wholesale and investment banking services of the northern region " * 4


def words(page):
    body = re.sub(r"<(script|style|title)>.*?</\1>", "", page, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", body)).split())


def column(page, heading, place):
    """The figures in one column of the first table that has this heading, its total last."""
    table = next(each for each in page.split("<table") if f">{heading}</th>" in each).split("</table>")[0]
    cells = [re.findall(r"<td[^>]*>(.*?)</td>", row) for row in table.split("<tr")[2:]]
    return [Decimal(re.sub("[,%]", "", row[place]).replace("−", "-") or 0) for row in cells]


def crowded(document):
    """The same run with more of everything than the paper has room for."""
    document = copy.deepcopy(document)
    details, capital = document["details"], document["entity"]["capital_at_risk"]
    part = {"capital_at_risk": capital / 40}
    details["allocation"]["by_business_line"] = [part | {"label": f"{n} {LONG}"} for n in range(40)]
    details["legal_entities"]["entities"] = [part | {"name": f"{n} {LONG}"} for n in range(40)]
    details["notes"] += [
        {"code": f"c{n}", "text": f"No {n}. {LONG[:200]}.", "level": "major"} for n in range(30)
    ]
    movement = details["movement"]
    movement["events"] = [movement["events"][0] | {"event_id": LONG, "business_line": LONG}] * 10
    movement["changed_settings"] = [{"name": name} for name in ("cells", "severity", "threshold", "capital")]
    for part in movement["parts"]:
        part["change"] = movement["change"] / len(movement["parts"])
    limit = {"used": 3.0, "limit": 2.0, "is_breached": True, "state": "breached", "breach_probability": 1.0}
    details["limits"] = {"year": 2016, "limits": [limit | {"name": f"{n} {LONG}"} for n in range(20)]}
    path = {"total": {"mean": 5e6, "p90": 9e6}, "quarters": [{"end": "2019-12-31"}]}
    details["projections"] = {
        "levels": [0.5, 0.9],
        "paths": [path | {"name": f"{n} {LONG}"} for n in range(9)],
    }
    override = {"kind": "override", "decided_by": LONG, "decided_at": SIGNED["at"], "reason": LONG}
    frozen = SIGNED | {"by": LONG, "until": "2017-12-31"}
    months = [document["timeline"][0] | {"as_of": f"{year}-12-31"} for year in range(1990, 2016)]
    return document | {
        "approved": {"by": LONG, "at": SIGNED["at"], "reason": LONG},
        "is_official": True,
        "entity": document["entity"] | {"frozen": frozen, "refit": {"capital_at_risk": capital}},
        "decisions": [override] * 5,
        "timeline": months + document["timeline"],
    }


def test_the_paper_gives_the_figure_the_loss_behind_the_move_and_the_decision(group_document):
    text = words(render_paper(group_document))
    figure = f"EUR {group_document['entity']['capital_at_risk'] / 1e6:#.3g} million"
    assert f"Approve {figure} as the official figure for December 2016" in text
    assert re.search(r"Loss E700 .*“Card skimming ring”, Retail banking\) is new, at EUR 4.00 million", text)
    for expected in (
        "Not yet approved",
        "90% interval",
        "30 November 2016",
        "South Ltd",
        "Approved by, date",
    ):
        assert expected in text
    assert not JARGON.search(text)


@pytest.mark.parametrize(
    ("standing", "expected"),
    [
        ({"is_trial": True}, "Trial."),
        (
            {"approved": SIGNED, "is_official": True},
            "Official figure for December 2016. Approved by A. Reviewer",
        ),
        ({"approved": SIGNED}, "Replaced."),
        ({"approved": SIGNED, "withdrawn": SIGNED}, "Withdrawn. Do not use it."),
        ({"approved": SIGNED, "is_official": True, "uses_withdrawn_extract": True}, "Not to be used."),
    ],
)
def test_only_a_figure_that_awaits_approval_is_put_up_for_it(group_document, standing, expected):
    text = words(render_paper(group_document | standing))
    assert expected in text and "Approve EUR" not in text


def test_a_month_that_was_withdrawn_is_not_compared_with(group_document):
    withdrawn = {"since_last_month": None, "timeline": [], "is_previous_withdrawn": True}
    text = words(render_paper(group_document | withdrawn))
    assert "Not compared" in text and "E700" not in text


def test_a_warning_that_the_paper_has_no_words_for_is_shown_without_its_jargon(group_document):
    document = copy.deepcopy(group_document)
    document["details"]["notes"] = [
        {"code": "a", "text": "The dates may be day first. Pass --date-order.", "level": "major"},
        {"code": "b", "text": "The blend's ξ is odd.", "level": "major"},
    ]
    text = words(render_paper(document))
    assert "The dates may be day first." in text and "The validator should review" in text
    assert not JARGON.search(text)


def test_the_fullest_paper_prints_on_two_pages_in_under_1000_words(group_document, printed, tmp_path):
    page = render_paper(crowded(group_document))
    (tmp_path / "paper.html").write_text(page, encoding="utf-8")
    pages = printed(tmp_path / "paper.html")
    assert len(pages) == 2 and "Approved by, date" in pages[1] and "20 limits are breached" in pages[0]
    assert len(words(page).split()) < 1000 and not JARGON.search(words(page))


def test_the_command_writes_the_paper_and_every_run_has_one(group_home, group_document, command, tmp_path):
    paper, home = group_home.paper(group_document["run_id"]), ("--home", group_home.root)
    assert f'href="{paper.name}"' in group_home.index.read_text(encoding="utf-8")
    assert command("report", "latest", "--short", *home)[:2] == (0, f"{paper}\n")
    assert command("report", "latest", "--short", "-o", tmp_path / "sent.html", *home)[0] == 0
    sent = (tmp_path / "sent.html").read_text(encoding="utf-8")
    assert words(sent) in words(paper.read_text(encoding="utf-8")) and "<a " not in sent


def test_with_a_scenario_the_figure_of_record_is_the_headline_and_a_trial_has_none(group_document):
    page = render_run(group_document)
    [named] = re.findall(r"\(the figure of record\).*?<td>(.*?)</td>", page)
    assert float(named.replace(",", "")) == pytest.approx(group_document["entity"]["capital_at_risk"], 5e-3)
    assert "figure of record" not in words(render_run(group_document | {"is_trial": True})).lower()


def test_warnings_are_ranked_by_their_effect_and_thin_cells_are_a_note(group_document):
    found = ranked_findings(group_document)
    effects = [abs(each.effect) for each in found if each.effect is not None and each.level != "info"]
    assert len(effects) > 2 and effects == sorted(effects, reverse=True)
    order = [each.code for each in found]
    assert order.index("moved_by_events") < order.index("has_price_index") < order.index("no_thin_cell")
    assert group_document["warnings"] == [each.text for each in found if each.level != "info"]
    assert not any("Thin cells" in text for text in group_document["warnings"])


def test_the_tables_add_up_as_they_are_printed(group_document):
    paper, page = render_paper(group_document), render_run(group_document)
    report = page.split("</nav>")[1]
    sums = [column(paper, heading, at) for heading in ("Business line", "Legal entity") for at in (0, 1)]
    sums += [column(report, "Share of the risk appetite", at) for at in range(1, 6)]
    sums += [column(report, "Legal entity", at) for at in (1, 2, 3)]
    sums += [column(report, "Cause", at) for at in (1, 2)]
    for *parts, total in sums:
        assert sum(parts) == total
    capital, expected, unexpected = (column(report, "Share of the risk appetite", at) for at in (1, 2, 3))
    assert [first - second for first, second in zip(capital, expected, strict=True)] == unexpected


@given(st.lists(st.just(0.0) | st.floats(-1e9, 1e9), min_size=1, max_size=30), st.integers(2, 4))
def test_rounded_parts_add_up_and_stay_within_one_step(parts, digits):
    total = rounded(sum(parts) or 1.0, digits)
    if abs(sum(parts)) >= 1:
        found = apportioned(parts, total)
        assert sum(found) == total
        assert all(
            abs(shown - Decimal(part)) <= last_place(total) for shown, part in zip(found, parts, strict=True)
        )
        assert all(shown == 0 for shown, part in zip(found, parts, strict=True) if not part)


@given(st.floats(1, 1e13), st.floats(0.001, 3), st.sampled_from(["capital_at_risk", "unexpected_loss"]))
def test_the_capital_less_the_expected_loss_is_the_unexpected_loss_as_written(capital, ratio, lead):
    mean = capital * ratio
    found = split_capital(
        {"capital_at_risk": capital, "expected_loss": mean, "unexpected_loss": capital - mean}, lead
    )
    assert found["capital_at_risk"] - found["expected_loss"] == found["unexpected_loss"]
    assert float(found["expected_loss"]) == pytest.approx(mean, rel=0.2)
    assert float(found["capital_at_risk"]) == pytest.approx(capital, rel=0.02)


def test_a_frozen_model_is_named_with_the_fresh_fit_and_not_set_against_the_second_method(group_document):
    frozen = SIGNED | {"run_id": "R", "until": "2017-12-31"}
    entity = group_document["entity"] | {"frozen": frozen, "refit": {"capital_at_risk": 12.34e6}}
    text = words(render_paper(group_document | {"entity": entity}))
    assert "frozen by A. Reviewer on 20 January 2017, until 31 December 2017" in text
    assert "it would give EUR 12.3 million" in text and "second method gives EUR" not in text


def test_known_roundings():
    assert apportioned([1.8, 256.4], Decimal("258.6")) == [Decimal("1.8"), Decimal("256.8")]
    measures = {"capital_at_risk": 49.6e6, "expected_loss": 6.24e6}
    assert list(split_capital(measures).values()) == [49_600_000, 6_200_000, 43_400_000]
    assert percents([1 / 3] * 3, 0) == ["34%", "33%", "33%"]
