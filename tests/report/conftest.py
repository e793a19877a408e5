import numpy as np
import pytest

from opcap.regulatory.templates import TEMPLATES
from tests.support import QUICK, WHOLE, losses, make_home, saved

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
