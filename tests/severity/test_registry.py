import pytest

from opcap.core.errors import ModelError
from opcap.severity import severity_from_dict

LOGNORMAL = {"family": "lognormal", "mu": 0, "sigma": 1}
SPLICED = {"family": "spliced", "threshold": 5, "tail_probability": 0.1, "body": LOGNORMAL, "tail": LOGNORMAL}


def test_every_reference_model_reads_back(reference_cases):
    for case in reference_cases.values():
        stated = case["model"]["severity"]
        assert severity_from_dict(stated).to_dict() == stated


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ([1], '"family"'),
        ({"family": "log-normal"}, 'Did you mean "lognormal"'),
        ({"family": "lognormal", "mu": 0}, 'no "sigma"'),
        ({**LOGNORMAL, "sigma": -1}, '"sigma" .* above zero, not -1'),
        ({**LOGNORMAL, "mu": "7"}, '"mu" .* finite number'),
        ({**LOGNORMAL, "mu": float("nan")}, '"mu" .* finite number'),
        ({**LOGNORMAL, "uper": 5}, 'no parameter "uper"'),
        ({**LOGNORMAL, "lower": 5, "upper": 2}, '"lower" .* below "upper"'),
        ({**LOGNORMAL, "lower": 1e200}, "no probability"),
        ({"family": "inverse_gaussian", "mean": 0, "shape": 1}, '"mean"'),
        ({"family": "mixture", "weights": [0.5, 0.6], "components": [LOGNORMAL] * 2}, "add up to 1"),
        ({"family": "mixture", "weights": [1], "components": [LOGNORMAL] * 2}, '1 "weights" for 2'),
        ({**SPLICED, "tail_probability": 1}, '"tail_probability"'),
        ({**SPLICED, "tail": {"family": "empirical", "values": [5]}}, '"tail" has no probability'),
        ({"family": "empirical", "values": []}, '"values"'),
        ({"family": "empirical", "values": [1, -2]}, "holds -2"),
        ({"family": "empirical", "values": [1, 2], "weights": [1]}, '"weights"'),
        ({"family": "g_and_h", "a": 1, "b": 1, "g": 0.1, "h": -0.5}, "do not increase"),
    ],
)
def test_a_bad_model_is_refused_by_name(stated, message):
    with pytest.raises(ModelError, match=message):
        severity_from_dict(stated)
