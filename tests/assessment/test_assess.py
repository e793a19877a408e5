"""`opcap.assess`, as a notebook calls it."""

import dataclasses
import doctest
import io
import tomllib

import pytest
from PIL import Image

import opcap
from opcap.aggregate import quantile
from opcap.assessment import assessing
from opcap.core.reprs import LONGEST
from opcap.report.sections import charts_of
from tests.support import WHOLE, losses, saved

SETTINGS = opcap.Settings(**tomllib.loads(WHOLE))


@pytest.fixture(scope="module")
def result():
    return opcap.assess(losses(), SETTINGS)


def without(value, *keys):
    if isinstance(value, dict):
        return {key: without(item, *keys) for key, item in value.items() if key not in keys}
    return [without(item, *keys) for item in value] if isinstance(value, list) else value


def test_a_dataframe_gives_the_document_that_a_run_on_its_file_gives(result, used_home, command):
    ran = command("show", "latest", "--home", used_home.root, "--json")[1]
    of_the_occasion = ("run_id", "origin", "started_at", "report", "seconds", "files", "sources")
    of_the_occasion += ("file", "is_trial", "is_history", "standing", "started_by")
    assert without(result.to_dict(), *of_the_occasion) == without(ran, *of_the_occasion)
    assert result.to_dict().keys() == ran.keys()
    assert list(result.warnings) == ran["warnings"]


def test_the_figures_are_those_of_the_model_and_the_tables_add_up(result):
    truth = {
        "frequency": {"family": "poisson", "rate": 100},
        "severity": {"family": "lognormal", "mu": 9, "sigma": 1.2},
    }
    assert result.interval.low < quantile(opcap.Model.from_dict(truth), 0.999) < result.interval.high
    assert result.capital_at_risk == pytest.approx(quantile(result.model, 0.999), rel=2e-4)
    assert result.unexpected_loss == result.capital_at_risk - result.expected_loss
    assert result.cells["capital_at_risk"].sum() == pytest.approx(result.capital_at_risk)
    assert result.events["amount"].sum() == pytest.approx(losses()["amount"].sum())
    assert result.candidates["is_chosen"].sum() == 1


def test_it_is_frozen_and_its_tables_are_copies(result):
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.capital_at_risk = 0
    events, document = result.events, result.to_dict()
    events["amount"] = document["entity"]["capital_at_risk"] = 0
    assert result.events["amount"].min() > 0
    assert result.to_dict()["entity"]["capital_at_risk"] == result.capital_at_risk


def test_no_studies_give_the_same_capital_alone_and_still_a_report(result, tmp_path):
    halves = [saved(half, tmp_path / f"{len(half)}.csv") for half in (losses()[:200], losses()[200:])]
    alone = opcap.assess(halves, SETTINGS, studies=[])
    assert (alone.capital_at_risk, alone.interval, len(alone.cells)) == (result.capital_at_risk, None, 0)
    assert "Where the capital sits" not in alone.report(tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("stated", "years"),
    [
        ({}, 200_000),
        ({"confidence": 0.9998}, 500_000),
        ({"simulations": 1_000_000}, 1_000_000),
        ({"engine": "monte-carlo"}, 1_000_000),
    ],
)
def test_without_studies_a_simulation_that_only_checks_is_shorter(stated, years):
    alone = opcap.assess(losses(60), studies=[], **stated)
    assert alone._run.capital.simulations == len(alone._run.capital.totals) == years


def test_an_override_changes_only_what_it_names():
    found = opcap.assess(
        losses(), SETTINGS, studies=[], rating="AA", severity={"family": "weibull"}, start="2019"
    )
    assert (found.level, found.model.to_dict()["severity"]["family"]) == (0.9995, "weibull")
    assert found.to_dict()["data"]["window"]["start"] == "2019-01-01"
    assert found.to_dict()["capital"]["simulations"] == SETTINGS.simulations


def test_a_figure_of_record_from_the_cells_needs_no_study_of_them():
    found = opcap.assess(losses(), SETTINGS, studies=[], capital={"figure": "sum"})
    assert found.capital_at_risk == pytest.approx(found.cells["stand_alone_capital"].sum())


@pytest.mark.parametrize(
    ("frame", "options", "error", "said"),
    [
        (losses(24), {}, opcap.InputError, "gates.min_events"),
        (losses(), {"gates": {"min_events": 601}}, opcap.InputError, "needs 601 events"),
        (losses().assign(date=lambda f: f["date"].mask(f.index < 30, "soon")), {}, opcap.InputError, "row 2"),
        (losses().drop(columns="amount"), {}, opcap.InputError, "amount"),
        (losses(), {"ratng": "AA"}, opcap.InputError, "Did you mean rating"),
        (losses(), {"studies": ["tails"]}, opcap.InputError, "cells, movement, .*tail"),
        (losses().assign(amount=5), {"severity": {"family": "gamma"}}, opcap.FitError, "No model"),
    ],
)
def test_what_would_stop_a_run_is_an_error(frame, options, error, said):
    with pytest.raises(error, match=said):
        opcap.assess(frame, SETTINGS, **options)


def test_every_chart_of_the_report_can_be_drawn(result):
    assert len(result.plots) == sum(map(len, charts_of(result._document).values())) + 5
    counted = [bar.get_width() for bar in result.plot("events_by_event_type").axes[0].patches]
    assert counted == losses()["event_type"].value_counts().tolist()
    assert {"yearly_loss", "tail_fit", "qq_plot", "mean_excess"} < set(result.plots)
    for name in result.plots:
        assert result.plot(name).axes[0].has_data()
    assert Image.open(io.BytesIO(result.plot("Tail fit")._repr_png_())).width > 400
    with pytest.raises(opcap.InputError, match="Choose from yearly_loss"):
        result.plot("pie")


def test_the_summary_the_notebook_and_the_report_write_the_same_amounts(result, tmp_path):
    page = result.report(tmp_path / "report.html").read_text(encoding="utf-8")
    lines = [line.split("  ")[-1].strip() for line in result.summary().splitlines()[1:6]]
    assert all(amount in page and amount in result._repr_html_() for amount in lines)
    assert lines[0] in repr(result)
    assert "opcap replay" not in page


def test_a_label_stays_text_in_the_notebook():
    found = opcap.assess(losses().assign(business_line="<b>x</b>"), SETTINGS, studies=[])
    assert "&lt;b&gt;x" in found._repr_html_()
    assert "<b>" not in found._repr_html_()


def test_every_result_has_a_short_repr(result):
    def long_ones(value):
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            if len(repr(value)) > 2 * LONGEST and type(value).__module__.split(".")[1] not in (
                "core",
                "losses",
            ):
                yield type(value).__name__
            value = list(vars(value).values())
        for item in (
            value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
        ):
            yield from long_ones(item)

    run = result._run
    assert max(len(repr(each)) for each in (run.book, run.statistics)) <= LONGEST
    parts = [
        run.book,
        run.inputs.extract,
        run.statistics,
        run.entity.fit,
        run.capital,
        run.allocation,
        run.studies,
    ]
    assert set(long_ones(parts)) == set()
    assert (
        max(len(repr(each)) for each in (result, result.model, run.book.sample(), opcap.Settings()))
        <= LONGEST
    )


def test_the_docstring_example_runs():
    assert doctest.testmod(assessing) == (0, 6)


def test_skipped_studies_are_named_and_change_no_figure(result):
    quick = opcap.assess(losses(), SETTINGS, skip_studies=["tail", "uncertainty"])
    assert (quick.capital_at_risk, quick.interval, quick.to_dict()["tail"]) == (
        result.capital_at_risk,
        None,
        None,
    )
    assert any("skip_studies" in text and "tail, uncertainty" in text for text in quick.warnings)
