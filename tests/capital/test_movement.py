import json
import math

import numpy as np
import pandas as pd
import pytest

from opcap.aggregate import quantile
from opcap.aggregate.model import Model
from opcap.capital import Snapshot, explain_movement
from opcap.config.settings import Settings
from opcap.core.jsonable import to_jsonable
from opcap.core.sample import Cell
from opcap.fitting.methods import fit_by_method
from opcap.fitting.refitting import refit
from opcap.losses import build_book, read_extract, read_prices

COUNTS = {"family": "poisson", "rate": 1, "periods_per_year": 12}
LOGNORMAL = Model.from_dict({"frequency": COUNTS, "severity": {"family": "lognormal", "mu": 8, "sigma": 1.5}})
LOGLOGISTIC = Model.from_dict(
    {"frequency": COUNTS, "severity": {"family": "loglogistic", "shape": 2, "scale": 3e3}}
)


def losses(events=1500, seed=0, start="2018-01-01", days=2191):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "event_id": [f"E{seed}-{number}" for number in range(events)],
            "date": np.datetime64(start) + np.sort(rng.integers(0, days, events)),
            "business_line": rng.choice(["Retail banking", "Trading and sales"], events),
            "event_type": rng.choice(["Internal fraud", "External fraud"], events),
            "amount": rng.lognormal(8, 1.5, events).round(2),
        }
    )


@pytest.fixture(params=["with ids", "without ids"])
def side(request, tmp_path):
    def snapshot(frame, like=LOGNORMAL, last_index=None, **stated):
        settings = Settings(**stated)
        path = tmp_path / "losses.csv"
        frame.drop(columns=[] if request.param == "with ids" else ["event_id"]).to_csv(path, index=False)
        extract, prices = read_extract([path], settings), None
        if last_index:
            months = np.arange("2017-01", "2024-02", dtype="datetime64[M]").astype(str)
            index = np.append(np.linspace(80, 100, len(months) - 1), last_index)
            pd.DataFrame({"month": months, "index": index}).to_csv(tmp_path / "cpi.csv", index=False)
            prices = read_prices(tmp_path / "cpi.csv", settings, extract.countries)
        book = build_book(extract, prices, None, settings)
        if like is None:
            return Snapshot(
                book,
                fit_by_method(book.sample(), settings, level=0.999, seed=0, is_detailed=False).model,
                settings,
            )
        return Snapshot(book, refit(like, book.sample(), settings), settings)

    return snapshot


def causes(movement):
    """The parts that are not zero, after checking that they add up."""
    assert math.fsum(part.change for part in movement.parts) == pytest.approx(movement.change, rel=1e-12)
    assert movement.change == movement.capital_after - movement.capital_before
    return {part.cause: part for part in movement.parts if part.change}


def test_the_same_run_twice_has_not_moved(side):
    movement = explain_movement(side(losses()), side(losses()))
    assert not causes(movement)
    assert not movement.events and not movement.cells


def test_a_price_change_of_three_percent_is_that_and_nothing_else(side):
    before, after = (side(losses(), last_index=index, as_of="2024-01-31") for index in (100, 103))
    parts = causes(explain_movement(before, after))
    assert list(parts) == ["prices"]
    assert parts["prices"].share == pytest.approx(0.03, abs=1e-5)


def test_a_new_month_shows_under_new_events_and_lists_its_largest_loss(side):
    month = losses(20, seed=1, start="2024-01-01", days=31)
    month.loc[3, "amount"] = 5e6
    movement = explain_movement(side(losses()), side(pd.concat([losses(), month])))
    assert {cause: part.events for cause, part in causes(movement).items()} == {"new_events": 20}
    assert (movement.events[0].amount_before, movement.events[0].amount_after) == (0, 5e6)
    assert movement.cells[0].business_line == month.loc[3, "business_line"]
    assert movement.cells[0].event_type == month.loc[3, "event_type"]


def test_a_restated_and_a_withdrawn_event_are_revisions(side):
    revised = losses().drop(index=700)
    revised.loc[40, "amount"] = 2e6
    movement = explain_movement(side(losses()), side(revised))
    assert {cause: part.events for cause, part in causes(movement).items()} == {"revised_events": 2}
    assert (movement.events[0].amount_before, movement.events[0].amount_after) == (losses().amount[40], 2e6)


def test_a_later_start_shows_as_events_that_left(side):
    movement = explain_movement(side(losses()), side(losses(), start="2019-01-01"))
    left = int((losses().date < "2019-01-01").sum())
    assert {cause: part.events for cause, part in causes(movement).items()} == {"left_window": left}


def test_each_part_is_the_step_between_two_runs_that_differ_only_in_it(side):
    grown = pd.concat([losses(), losses(25, seed=1, start="2024-01-01", days=31)], ignore_index=True)
    revised = grown.copy()
    revised.loc[900, "amount"] *= 300
    stated = {"threshold": 10}
    runs = [
        side(losses(), **stated),
        side(grown, **stated),
        side(revised, **stated),
        side(revised, start="2018-07-01", **stated),
        side(revised, LOGLOGISTIC, start="2018-07-01", **stated),
    ]
    capitals = [quantile(run.model, 0.999) for run in runs]
    movement = explain_movement(runs[0], runs[-1])
    parts = causes(movement)
    assert list(parts) == ["new_events", "revised_events", "left_window", "model_or_settings"]
    assert [part.change for part in parts.values()] == pytest.approx(
        np.diff(capitals), abs=1e-4 * capitals[0]
    )
    assert movement.capital_under_previous_family == pytest.approx(capitals[3], rel=1e-4)
    assert "family_changed" in [note.code for note in movement.notes]
    assert json.loads(json.dumps(to_jsonable(movement), allow_nan=False))["parts"][0]["cause"] == "prices"


@pytest.mark.parametrize("change", [{"confidence": 0.9995}, {"threshold": 2000.0}, {"maximum_loss": 2e6}])
def test_a_changed_setting_is_named_and_is_the_only_cause(side, change):
    movement = explain_movement(side(losses()), side(losses(), **change))
    assert list(causes(movement)) == ["model_or_settings"]
    assert {each.name: each.after for each in movement.changed_settings} == change
    assert movement.capital_under_previous_family is None


def test_unrelated_books_are_said_to_be_so_even_when_their_ids_coincide(side):
    other = losses(400, seed=5, start="2001-01-01").assign(event_id=losses().event_id[:400])
    movement = explain_movement(side(losses()), side(other))
    assert list(causes(movement)) == ["new_events"]
    assert [note.code for note in movement.notes] == ["unrelated_books"]


def test_ids_that_are_only_row_numbers_are_ignored(side):
    before = losses().assign(event_id=np.arange(1500))
    after = losses()[losses().date >= "2019-01-01"].assign(event_id=lambda rows: np.arange(len(rows)))
    movement = explain_movement(side(before), side(after))
    assert list(causes(movement)) == ["left_window"]
    assert not movement.is_matched_by_id


def test_a_capital_of_record_other_than_the_models_keeps_the_split(side):
    cell = Cell("Retail banking", "Internal fraud")
    sides = []
    for index in (100, 103):
        run = side(losses(), last_index=index, as_of="2024-01-31")
        sides.append(Snapshot(run.book, run.model, run.settings, 1e5 * index, {cell: 1e5 * index}))
    movement = explain_movement(*sides)
    assert {cause: part.change for cause, part in causes(movement).items()} == {"prices": 3e5}
    assert [(each.capital_before, each.capital_after) for each in movement.cells] == [(1e7, 1.03e7)]


@pytest.mark.parametrize("side", ["with ids"], indirect=True)
@pytest.mark.parametrize("method", ["blend", "cascade"])
def test_a_loss_with_three_extra_zeros_is_named_as_the_cause(side, method):
    month = losses(5, seed=1, start="2024-01-01", days=31)
    month.loc[3, "amount"] = 5e7
    books = losses(300), pd.concat([losses(300), month.drop(index=3)]), pd.concat([losses(300), month])
    before, without, after = (side(book, None, severity={"method": method}) for book in books)
    movement = explain_movement(before, after)
    assert list(causes(movement)) == ["new_events"] and movement.share > 0.5
    assert (movement.family_before != movement.family_after) == (method == "cascade")
    [note] = [note for note in movement.notes if note.code == "moved_by_events"]
    assert "most: E1-3 (losses.csv, row 305)" in note.text
    alone = movement.capital_after - quantile(without.model, 0.999)
    assert movement.events[0].effect == pytest.approx(alone, rel=0.01)


@pytest.mark.parametrize("side", ["with ids"], indirect=True)
@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"method": "cascade"}, "severity.method"),
        ({"blend": {"tail_shape": 0.8}}, "severity.blend.tail_shape"),
    ],
)
def test_another_method_or_prior_is_a_changed_setting(side, change, name):
    movement = explain_movement(side(losses(300), None), side(losses(300), None, severity=change))
    assert list(causes(movement)) == ["model_or_settings"]
    assert [each.name for each in movement.changed_settings] == [name]
