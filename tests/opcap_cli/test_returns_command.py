"""One run on a ledger, through its report, the warehouse, the returns and a replay."""

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pytest

from opcap.regulatory.templates import TEMPLATES
from tests.support import losses, saved


def test_a_ledger_from_the_extract_to_the_returns(run, home, command, tmp_path):
    frame = losses(400).rename(columns={"amount": "Gross loss"})
    frame["Recovery"] = (frame["Gross loss"] / 4).round(2).where(frame.index % 3 == 0)
    frame["Recovery date"] = (pd.to_datetime(frame["date"]) + pd.Timedelta(days=200)).where(
        frame.index % 3 == 0
    )
    frame["Legal entity"] = np.resize(["Bank", "<b>Leasing"], 400)
    frame["Description"] = "=<i>" + frame["event_id"]
    frame.loc[0, "Description"] = "x" * 40_000
    first, second = frame.nlargest(2, "Gross loss")["event_id"]
    (tmp_path / "out.csv").write_text(f"event_id,reason,approved_by,scope\n{first},Sold,The board,both\n")
    (tmp_path / "bi.csv").write_text(TEMPLATES["indicator.csv"])
    home.config.write_text(
        f'as_of = 2023-12-31\nexclusions = "{tmp_path / "out.csv"}"\n{home.config.read_text()}'
    )
    state, document = run(home, saved(frame, tmp_path / "losses.csv"))
    assert state.is_completed(), state.message

    net = frame["Gross loss"] - frame["Recovery"].where(frame["Recovery date"] <= "2023-12-31").fillna(0)
    total = net[(net >= 20_000) & (frame["event_id"] != first)].sum()
    status, returns, _ = command(
        "returns", "latest", "--indicator", tmp_path / "bi.csv", "--home", home.root, "--json"
    )
    assert (status, returns["left_out"], returns["half_year"]) == (0, {}, "2023-H2")
    assert sum(returns["or1"]["rows"]["5"]) == pytest.approx(total)
    regulatory = command(
        "regulatory", "--run", "latest", "--indicator", tmp_path / "bi.csv", "--home", home.root, "--json"
    )[1]
    assert regulatory["basel3"]["lc"] == pytest.approx(15 * total / 6)
    assert returns["or3"]["rows"]["3"] == regulatory["basel3"]["capital"]
    with duckdb.connect(home.warehouse, read_only=True) as warehouse:
        assert warehouse.execute('SELECT sum(value) FROM or1 WHERE "row" = 5').fetchone()[0] == pytest.approx(
            total
        )
        assert (
            warehouse.execute("SELECT count(*) FROM run_ledger WHERE kind = 'recovery'").fetchone()[0] == 134
        )

    book = openpyxl.load_workbook(returns["file"])
    assert book.sheetnames == [
        "About",
        "OR1",
        "OR2",
        "OR3",
        "C 17.01",
        "C 17.02",
        "Reconciliation",
        "Exclusions",
    ]
    rows = {row[0]: row for row in book["OR1"].values}
    assert list(rows["5"][2:8]) == returns["or1"]["rows"]["5"][::-1]
    assert {row[0]: row[10] for row in book["C 17.01"].values}["0920"] == returns["c17_01"]["rows"]["0920"][
        "0080"
    ]
    traced = command("returns", "latest", "--trace", "OR1:3:mean", "--home", home.root, "--json")[1]
    assert {posting["event_id"] for posting in traced["postings"]} == {first}
    assert (
        "OR2. It needs the business indicator of Bank"
        in command("returns", "latest", "--entity", "bank", "--home", home.root)[1]
    )

    details, page = document["details"], (home.root / document["report"]).read_text(encoding="utf-8")
    entities = details["legal_entities"]["entities"]
    assert sum(one["capital_at_risk"] for one in entities) == pytest.approx(
        document["entity"]["capital_at_risk"]
    )
    assert details["ledger"]["capital_without_exclusions"] > document["entity"]["capital_at_risk"]
    assert all(text in page for text in ("&lt;b&gt;Leasing", f"=&lt;i&gt;{second}", "The board", "OR1"))

    exported = command("export", "latest", "--home", home.root, "--json")[1]["files"][0]
    events = pd.read_excel(exported, "events", engine="calamine")
    assert events["description"][0].startswith("xxx") and len(events["description"][0]) == 32_767

    from flows.replay import replay_run

    assert replay_run(home=str(home.root), run=document["run_id"], workers=1).identical
