import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from opcap import InputError, Settings
from opcap.losses import read_extract
from tests.support import losses


def mixed(frame):
    amounts = frame["amount"].astype(object)
    amounts[:5] = ["1,200.50", None, np.float32(0.1), Decimal("7.25"), "unknown"]
    dates = frame["date"].astype(object)
    dates[5:9] = [dt.date(2019, 1, 2), pd.Timestamp("2019-01-03 23:30"), pd.NaT, np.datetime64("2019-01-04")]
    return frame.assign(amount=amounts, date=dates)


def dated(frame):
    return frame.assign(date=pd.to_datetime(frame["date"]))


SHAPES = {
    "plain": lambda frame: frame,
    "mixed types": mixed,
    "date index": lambda frame: dated(frame).set_index("date"),
    "two levels": lambda frame: frame.set_index(["event_id", "date"]),
    "local midnight": lambda frame: dated(frame).set_index("date").tz_localize("Asia/Tokyo"),
    "months": lambda frame: frame.assign(date=dated(frame)["date"].dt.to_period("M")),
    "categories": lambda frame: frame.mask(frame == "Internal fraud").astype("category"),
    "nullable": lambda frame: frame.assign(event_id=[None, *range(1, len(frame))]).convert_dtypes(),
    "arrow": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "a header twice": lambda frame: pd.concat([frame, frame[["amount"]]], axis=1),
    "negative": lambda frame: frame.assign(amount=-frame["amount"]).iloc[::-1],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_frame_is_read_as_its_saved_file(shape, tmp_path):
    frame = SHAPES[shape](losses(60))
    before = frame.copy(deep=True)
    frame.to_csv(tmp_path / "DataFrame", index=any(frame.index.names))
    ours, saved = read_extract(frame, Settings()), read_extract(tmp_path / "DataFrame")
    assert len(ours.postings) >= 57
    pd.testing.assert_frame_equal(ours.postings, saved.postings)
    assert ours.set_aside[["row", "reason"]].equals(saved.set_aside[["row", "reason"]])
    assert ours.notes == saved.notes
    pd.testing.assert_frame_equal(frame, before)


def test_an_unnamed_index_of_dates_is_the_date():
    frame = pd.DataFrame({"loss": [1.234, 5.678]}, pd.to_datetime(["2020-01-02", "2020-03-04"]))
    postings = read_extract(frame).postings
    assert postings["date"].tolist() == frame.index.tolist()
    assert postings["amount"].tolist() == [1.234, 5.678]


def test_the_same_frame_twice_counts_once_and_another_counts_too():
    frame = losses(30).drop(columns="event_id")
    assert len(read_extract([frame, frame.copy()]).postings) == 30
    assert len(read_extract([frame, frame.assign(amount=frame["amount"] + 1)]).postings) == 60


def test_rival_columns_and_other_objects_are_refused():
    frame = losses(30)
    with pytest.raises(InputError, match="several columns"):
        read_extract(pd.concat([frame, frame[["amount"]] * 2], axis=1))
    with pytest.raises(InputError, match="empty"):
        read_extract(frame[:0])
    with pytest.raises(InputError, match="path or a DataFrame"):
        read_extract(frame.to_dict())
