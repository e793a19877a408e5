"""The capital over the months, and the index of a home's reports."""

import pandas as pd

from tests.support import WHOLE, losses, saved
from warehouse.archive import Archive
from warehouse.timeline import timeline


def test_the_months_mark_official_runs_leave_out_trials_and_name_the_event_behind_a_move(
    used_home, run, command, browser, tmp_path
):
    archive = Archive(used_home)
    first = archive.runs()[0].run_id
    assert command("approve", first, "--by", "A. Reviewer", "--home", used_home.root)[0] == 0
    run(used_home, saved(losses(100, end="2024-01-31", seed=4), tmp_path / "trial.csv"))
    used_home.config.write_text(WHOLE + 'skip_studies = ["tail", "collection_threshold"]')
    new = losses(16, "2024-01-01", "2024-02-29", first_id=601)
    new.loc[3, ["event_id", "amount"]] = "<b>Huge", 3e6
    state, document = run(
        used_home, saved(pd.concat([losses(), new]), tmp_path / "next.csv"), origin="accept"
    )
    assert state.is_completed(), state.message

    before, after = timeline(archive, document["run_id"])
    interval = document["details"]["uncertainty"]["interval"]
    assert (before["run_id"], before["is_official"], after["is_official"]) == (first, True, False)
    assert (after["lower"], after["upper"]) == (interval["lower"], interval["upper"])
    assert (after["cause"], after["events"][0]["event_id"]) == ("New events", "<b>Huge")

    page = browser.new_page()
    page.goto((used_home.reports / "index.html").as_uri())
    assert page.locator("tbody tr").count() == 3 and first in page.inner_text("tr.chosen")
    page.get_by_role("link", name=document["run_id"]).click()
    assert "<b>Huge" in page.inner_text("#timeline") and "Official" in page.text_content("#timeline .legend")
    page.close()
