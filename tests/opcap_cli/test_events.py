import pandas as pd
import pytest

from tests.direct import run_directly
from tests.support import losses, saved


def test_events_come_largest_first_with_every_row_behind_them(home, tmp_path, command):
    frame = losses()
    # E1 has a second posting in this file, a third in another file and cell, and a row that is set aside.
    more = frame.iloc[[0, 0]].assign(amount=[2e6, 0])
    late = frame[:1].assign(amount=1e6, business_line="Asset management")
    files = saved(pd.concat([frame, more]), tmp_path / "a.csv"), saved(late, tmp_path / "b.csv")
    document = run_directly(home, *files)
    assert document["status"] == "completed", document["message"]

    def events(*words):
        return command("events", "latest", *words, "--home", home.root, "--json")[1]

    first, *others = events()["events"]
    assert (first["event_id"], first["date"], first["file"], first["rows"]) == (
        "E1",
        frame["date"][0],
        "a.csv",
        [2, 602],
    )
    assert (first["amount"], first["other_rows"]) == (
        pytest.approx(frame["amount"][0] + 3e6),
        [{"file": "b.csv", "row": 2}],
    )
    expected = frame[1:].sort_values("amount", ascending=False)
    assert [(each["event_id"], each["rows"]) for each in others] == [
        (row.event_id, [row.Index + 2]) for row in expected.itertuples()
    ]

    for cell in document["cells"]:
        found = events("--business-line", cell["business_line"].upper(), "--event-type", cell["event_type"])
        assert len(found["events"]) == cell["events"]
    assert events("--business-line", "asset management")["total"] == pytest.approx(1e6)
    assert (len(events("--top", 3)["events"]), events("--top", 3)["count"]) == (3, 600)
    assert "There are: " in events("--event-type", "nothing")["error"]
    assert "the largest 20 follow" in command("events", "latest", "--home", home.root)[1]
