import numpy as np
import pandas as pd
import pytest

from opcap.regulatory.templates import TEMPLATES
from tests.direct import run_directly
from tests.support import QUICK, WHOLE, losses, make_home, saved
from warehouse.archive import Archive
from warehouse.reports import report_document, write_report

MARKUP = '<img src=x onerror="window.hit=1">$x^2$ {{ 7*7 }} 損失'


@pytest.fixture(scope="session")
def markup():
    return MARKUP


@pytest.fixture(scope="session")
def full_document(run, tmp_path_factory):
    """A second run with every section: 130 cells, markup wherever a user can put text, regulatory files."""
    folder = tmp_path_factory.mktemp("report")
    files = "".join(f'regulatory.{name[:-4]} = "{name}"\n' for name in TEMPLATES if name != "scorecard.csv")
    home = make_home(folder, f'currency = "EUR"\ntotal_assets = 5e10\n{files}')
    for name, text in TEMPLATES.items():
        (home.root / name).write_text(text, encoding="utf-8")
    frame = losses(650)
    number = np.arange(len(frame))
    frame["business_line"] = [MARKUP if line == 0 else f"Business unit number {line}" for line in number % 13]
    frame["event_type"] = [f"Kind of operational event {kind}" for kind in number // 13 % 10]
    frame["event_id"] = MARKUP + frame["event_id"]
    run(home, saved(frame.assign(business_line="All", event_type="All")[:620], folder / "first.csv"))
    home.config.write_text(home.config.read_text().replace(QUICK, WHOLE))
    state, document = run(home, saved(frame, folder / "<b onclick=x>.csv"))
    assert state.is_completed(), state.message
    return document


@pytest.fixture(scope="session")
def heavy_document(run, tmp_path_factory):
    """One cell, no currency, and a tail without a mean."""
    folder = tmp_path_factory.mktemp("heavy")
    frame = losses(400)[["date"]].assign(amount=1e4 * np.random.default_rng(0).pareto(0.5, 400))
    state, document = run(
        make_home(folder, 'severity.family = "pareto"\n', WHOLE), saved(frame, folder / "heavy.csv")
    )
    assert state.is_completed(), state.message
    return document


@pytest.fixture(scope="session")
def stopped_document(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stopped")
    frame = losses(100).astype({"amount": str})
    frame.loc[:20, "amount"] = MARKUP
    return run(make_home(folder), saved(frame, folder / "bad.csv"))[1]


@pytest.fixture(scope="session")
def group_home(tmp_path_factory):
    """Two accepted months of a bank with two legal entities, a scenario and a policy.

    The second month has one very large loss, "E700", and a row that cannot be read.
    """
    folder = tmp_path_factory.mktemp("group")
    inputs = 'currency = "EUR"\nscenarios = "scenarios.csv"\ninsurance = "insurance.csv"\n'
    home = make_home(folder, inputs)
    (home.root / "scenarios.csv").write_text(
        "name,use,business_line,event_type,rate,typical,worst,once_in_years\n"
        "Rogue trader,added,Trading and sales,Internal fraud,0.1,500000,3000000,100\n"
    )
    (home.root / "insurance.csv").write_text(
        "name,event_type,deductible,limit\nFraud bond,Internal fraud,100000,2000000\n"
    )
    frame = losses(end="2016-11-30", start="2011-01-01").assign(description="")
    new = losses(9, "2016-12-01", "2016-12-31", first_id=700).assign(description="")
    new.loc[0, ["amount", "description"]] = 4e6, "Card skimming ring"
    new.loc[0, ["business_line", "event_type"]] = "Retail banking", "External fraud"
    new.loc[8, "date"] = "never"
    both = pd.concat([frame, new], ignore_index=True)
    both["legal_entity"] = np.where(both.index % 4, "North AG", "South Ltd")
    for name, rows, base in (("november", both[:600], QUICK), ("december", both, WHOLE)):
        home.config.write_text(base + inputs)
        document = run_directly(home, saved(rows, folder / f"{name}.csv"), origin="accept")
        assert document["status"] == "completed", document["message"]
        if document["data"]["set_aside"]:
            home.set_aside(document["run_id"]).touch()
        write_report(Archive(home), document)
    return home


@pytest.fixture(scope="session")
def group_document(group_home):
    archive = Archive(group_home)
    return report_document(archive, archive.document("latest"))
