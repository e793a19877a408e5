import pytest

from opcap.aggregate.model import Model
from opcap.losses.demo import BANK_MODEL


@pytest.fixture(scope="session")
def bank():
    return Model.from_dict(BANK_MODEL)


@pytest.fixture(scope="session")
def model():
    """Builds a model from a Poisson rate or a frequency's JSON, and the severity's keys."""

    def build(counts, family, **severity):
        frequency = counts if isinstance(counts, dict) else {"family": "poisson", "rate": counts}
        return Model.from_dict({"frequency": frequency, "severity": {"family": family, **severity}})

    return build
