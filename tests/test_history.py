import datetime as dt

import pytest

from opcap.assessment.history import Gap, staleness
from opcap.config.settings import Settings
from opcap.losses import read_extract
from tests.support import losses, saved


def succession(tmp_path, history, arrived):
    pairs = (("history.csv", history), ("arrived.csv", arrived))
    return Gap.between(*(read_extract([saved(frame, tmp_path / name)], Settings()) for name, frame in pairs))


def test_a_skipped_month_is_found_with_the_losses_expected_in_it(tmp_path):
    history = losses(1200)
    found = succession(tmp_path, history, losses(20, "2024-02-01", "2024-02-29"))
    assert found.empty_months == ("2024-01",)
    assert found.losses_expected == pytest.approx((history["date"].str[5:7] == "01").sum() / 6)


def test_extracts_dated_by_year_have_no_gap_from_one_year_to_the_next(tmp_path):
    history, arrived = losses(), losses(50, "2024-01-01", "2024-12-31")
    by_year = [frame.assign(date=frame["date"].str[:4]) for frame in (history, arrived)]
    assert succession(tmp_path, *by_year).empty_months == ()


@pytest.mark.parametrize(
    ("today", "is_stale"), [("2024-01-05", False), ("2024-01-31", False), ("2024-02-01", True)]
)
def test_data_is_stale_once_a_whole_month_has_passed(today, is_stale):
    assert bool(staleness(dt.date(2023, 12, 31), dt.date.fromisoformat(today))) == is_stale
