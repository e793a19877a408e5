"""`runs`, `show`, `report`, `export`, `compare` and `replay`."""

import duckdb
import openpyxl
import pandas as pd
import pytest

from tests.direct import run_directly
from tests.support import losses, saved

FORMULAS = ["=1+1", "+SUM(A1)", "-2+3", "@cmd", "{=2*3}"]


def test_runs_and_show_have_the_promised_keys(used_home, command):
    _, [listed], _ = command("runs", "--home", used_home.root, "--json")
    _, shown, _ = command("--home", used_home.root, "show", listed["run_id"][:10], "--json")
    measures = {"capital_at_risk", "risk_appetite", "expected_loss", "unexpected_loss"}
    assert {"run_id", "status", "as_of", "data", "warnings", "report", "entity", "cells"} <= shown.keys()
    assert measures | {"expected_shortfall", "severity", "frequency"} <= shown["entity"].keys()
    assert measures | {"business_line", "event_type", "events"} <= shown["cells"][0].keys()
    assert (listed["status"], listed["as_of"]) == ("completed", "2023-12-31")
    assert listed["capital_at_risk"] == shown["entity"]["capital_at_risk"]
    assert shown["report"].startswith(str(used_home.reports))


def test_an_unknown_run_and_an_empty_home_are_explained(used_home, command, tmp_path):
    status, answer, _ = command("show", "'; DROP TABLE runs; --", "--home", used_home.root, "--json")
    assert (status, "`opcap runs` lists them" in answer["error"]) == (2, True)
    assert command("runs", "--home", tmp_path / "none", "--json")[:2] == (0, [])
    assert not (tmp_path / "none").exists()


def test_report_writes_the_same_page_again_from_the_warehouse(used_home, command):
    [page] = used_home.reports.glob("2*.html")
    original = page.read_bytes()
    page.unlink()
    assert command("report", "latest", "--home", used_home.root)[:2] == (0, f"{page}\n")
    assert page.read_bytes() == original


def test_exported_labels_stay_text(home, tmp_path, command):
    frame = losses().assign(business_line=FORMULAS * 120, event_type="External fraud")
    document = run_directly(home, saved(frame, tmp_path / "losses.csv"))
    for kind, name in (("xlsx", "out.xlsx"), ("csv", "csv"), ("parquet", "parquet")):
        assert (
            command("export", "latest", "--home", home.root, "--format", kind, "-o", tmp_path / name)[0] == 0
        )

    workbook = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert {cell.data_type for sheet in workbook for row in sheet for cell in row} <= {"s", "n", "d", "b"}
    tables = {
        "": [
            pd.read_excel(tmp_path / "out.xlsx", "cells", engine="openpyxl"),
            pd.read_parquet(tmp_path / "parquet" / "cells.parquet"),
        ],
        "'": [pd.read_csv(tmp_path / "csv" / "cells.csv")],
    }
    for guard, each in tables.items():
        for cells in each:
            assert set(cells["business_line"]) == {guard * (label[0] != "{") + label for label in FORMULAS}
            assert cells["capital_at_risk"].sum() == pytest.approx(document["entity"]["capital_at_risk"])
    assert pd.read_excel(tmp_path / "out.xlsx", "events", engine="openpyxl")["amount"].sum() == pytest.approx(
        frame["amount"].sum()
    )


def test_compare_shows_a_pure_price_change_under_prices_and_nothing_else(home, tmp_path, command):
    extract = saved(losses(end="2023-11-30"), tmp_path / "losses.csv")
    months = pd.period_range("2018-01", "2023-12", freq="M").astype(str)
    home.config.write_text(home.config.read_text() + 'cpi = "cpi.csv"\nas_of = 2023-12-31\n')
    ids = []
    for last in (1.0, 1.03):
        index = [100 + month / 10 for month in range(71)] + [107.1 * last]
        saved(pd.DataFrame({"month": months, "cpi": index}), home.root / "cpi.csv")
        document = run_directly(home, extract)
        ids.append(document["run_id"])
    _, answer, _ = command("compare", *ids, "--home", home.root, "--json")
    parts = {part["cause"]: part["change"] / answer["capital_before"] for part in answer["parts"]}
    assert parts.pop("prices") == pytest.approx(0.03, abs=2e-4)
    assert list(parts.values()) == pytest.approx([0] * len(parts), abs=2e-4)
    assert answer["parts"] == document["details"]["movement"]["parts"]


def test_replay_needs_no_file_and_fails_once_the_warehouse_was_edited(used_home, flow_command):
    def replay():
        status, answer, _ = flow_command("replay", "latest", "--home", used_home.root, "--json")
        return status, [each["figure"] for each in answer["differences"]]

    def edit(statement):
        with duckdb.connect(used_home.warehouse) as connection:
            connection.sql(statement)

    used_home.config.write_text("seed = 99\nmaximum_loss = 5\nworkers = 1")
    edit("UPDATE measures SET capital_at_risk = capital_at_risk * (1 + 1e-12)")
    edit("DELETE FROM allocations WHERE business_line = 'Trading and sales'")
    # Every other figure is the same, in spite of the settings.
    assert replay() == (1, ["warehouse.measures[0].capital_at_risk", "warehouse_rows.allocations"])
    edit("UPDATE postings SET amount = amount + 0.01 WHERE posting_id = 300")
    status, figures = replay()
    assert (status, figures[0]) == (1, "entity.capital_at_risk")
