from pathlib import Path

import pytest

from tests.support import losses, saved


@pytest.fixture
def book(tmp_path):
    return saved(losses(), tmp_path / "losses.csv")


def test_danish_study_as_json(command, home, shared, reference_fits):
    file = shared / "data" / "losses" / "danish_fire.csv"
    status, study, _ = command("tail", file, "--above", 10, "--years", 11, "--home", home.root, "--json")
    published = reference_fits["danish_fire"]["above_10"]
    assert (status, study["threshold"], study["exceedances"]) == (0, 10, 109)
    for fit in study["fits"]:
        assert [fit["scale"], fit["shape"]] == pytest.approx(published[fit["estimator"]], rel=1e-4)
    assert "Nine estimators" in Path(study["report"]).read_text(encoding="utf-8")


def test_the_tables_name_every_method_and_what_the_window_left_out(command, home, book, tmp_path):
    page = tmp_path / "plots.html"
    status, out, _ = command(
        "tail", book, "--years", 5, "--block", "quarter", "--home", home.root, "-o", page
    )
    assert status == 0
    for words in (
        "pickands",
        "MLE-W",
        "not a yearly total",
        "each quarter (20 blocks",
        "earlier events",
        str(page),
    ):
        assert words in out
    assert page.read_text(encoding="utf-8").count('<svg class="chart"') == 16


def test_one_cell_by_its_basel_code_and_any_case(command, home, book):
    frame = losses()
    cell = frame[(frame.business_line == "Retail banking") & (frame.event_type == "Internal fraud")]
    chosen = ("--business-line", "RB", "--event-type", "internal FRAUD")
    _, study, _ = command("tail", book, *chosen, "--above", 10_000, "--home", home.root, "--json")
    assert (study["losses"], study["exceedances"]) == (len(cell), (cell.amount > 10_000).sum())


def test_a_cell_too_thin_to_study_gets_notes(command, home, book):
    status, out, _ = command("tail", book, "--business-line", "Trading and sales", "--home", home.root)
    assert status == 0
    assert "No generalized Pareto tail is fitted" in out


def test_an_unknown_label_lists_the_known_ones(command, home, book):
    status, _, err = command("tail", book, "--business-line", "Treasury", "--home", home.root)
    assert status == 2
    assert "Retail banking; Trading and sales" in err


def test_a_threshold_above_every_loss_names_both(command, home, book):
    status, _, err = command("tail", book, "--above", 1e9, "--home", home.root)
    assert status == 2
    assert f"1,000,000,000: the largest is {losses().amount.max():,}" in err


def test_a_warning_about_the_file_stays_with_the_results(command, home, tmp_path):
    file, page = tmp_path / "scaled.csv", tmp_path / "plots.html"
    losses().rename(columns={"amount": "amount in thousands"}).to_csv(file, index=False)
    options = (file, "--business-line", "Trading and sales", "--home", home.root, "--json")
    assert any("--amount-unit" in warning for warning in command("fit", *options)[1]["warnings"])
    assert any("--amount-unit" in note["text"] for note in command("tail", *options, "-o", page)[1]["notes"])
    assert "--amount-unit" in page.read_text(encoding="utf-8")
