import json

import pytest

import opcap
from opcap_cli.main import main
from tests.support import losses, saved


@pytest.fixture
def history(tmp_path, capsys):
    def run(frame, *options):
        status = main(
            ["history", str(saved(frame, tmp_path / "losses.csv")), "--home", str(tmp_path), *options]
        )
        return status, *capsys.readouterr()

    return run


def test_each_month_is_the_assessment_of_the_losses_known_then(history):
    frame = losses(200)
    frame.loc[frame.index[-1], "amount"] = 1e8
    status, out, errors = history(frame, "--months", "3", "--json")
    months = json.loads(out)["months"]
    assert status == 0 and "3/3" in errors
    assert [month["as_of"] for month in months] == ["2023-10-31", "2023-11-30", "2023-12-31"]
    known = frame[frame["date"] <= "2023-11-30"]
    then = opcap.assess(known, studies=[], as_of="2023-11-30", simulations=10_000)
    assert months[1]["events"] == len(known)
    assert months[1]["capital_at_risk"] == pytest.approx(then.capital_at_risk, rel=3e-4)
    assert months[2]["change"] > 0.5


def test_a_short_book_gives_the_months_it_has_as_a_table_and_a_chart(history, tmp_path):
    status, out, _ = history(losses(90, start="2023-10-01"), "--months", "12")
    assert status == 0 and "2023-10-31" in out and "reach back only 3 month ends" in out
    assert "<svg" in (tmp_path / "reports" / "history.html").read_text(encoding="utf-8")


def test_no_months_is_an_error(history):
    status, _, errors = history(losses(50), "--months", "0")
    assert status == 2 and "--months" in errors
