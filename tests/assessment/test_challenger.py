"""The warning of a challenger far above the model."""

import pytest

import opcap
from tests.support import losses


@pytest.mark.parametrize(("sigma", "is_warned"), [(1.0, False), (2.5, True)])
def test_a_gamma_pinned_on_heavy_losses_is_challenged(sigma, is_warned):
    frame = losses(1500)
    frame["amount"] = (frame["amount"] / 8000) ** (sigma / 1.2) * 8000
    result = opcap.assess(frame, studies=[], severity={"family": "gamma"}, simulations=20000)
    ratio = result.to_dict()["entity"]["challenger"]["capital_at_risk"] / result.capital_at_risk
    assert (ratio >= 3, "challenger_far_above" in {note.code for note in result.notes}) == (
        is_warned,
        is_warned,
    )
