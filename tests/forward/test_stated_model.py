"""Scenarios, insurance and horizons on a stated model, against reference figures and plain simulation."""

import datetime as dt

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opcap.forward.floored import Floored
from opcap.forward.policy_file import Policy
from opcap.severity import Empirical, Lognormal, Mixture
from opcap.severity.mapped import Mapped

WORST = {"use": "added", "rate": 0.5, "typical": 1e6, "worst": 1e7, "once_in_years": 20}
RANGE = {"use": "added", "rate": 0.2, "low": 5e5, "high": 5e7}
TAIL = [
    {"use": "tail", "amount": amount, "once_in_years": years}
    for years, amount in ((7, 8e6), (20, 18e6), (100, 55e6))
]
FLOORS = [
    {"name": amount, "use": "floor", "amount": amount, "once_in_years": years}
    for amount, years in ((5e6, 10), (3e7, 100), (5e7, 50), (12e7, 500))
]
LAYER = {"deductible": 1e6, "limit": 25e6}
ALL_TERMS = LAYER | {
    "aggregate_deductible": 2e6,
    "aggregate_limit": 3e7,
    "share": 0.8,
    "payment_probability": 0.9,
    "expires": dt.date(2024, 12, 31) + dt.timedelta(200),
}
BURSTY = {
    "frequency": {"family": "negative_binomial", "r": 3, "p": 3 / 13},
    "severity": {"family": "lognormal", "mu": 0, "sigma": 1},
}


def figures(answer):
    return {"mean": answer["expected_loss"], "quantile": answer["quantiles"][0]["value"]}


@pytest.mark.parametrize(
    ("case", "rows"),
    [
        ("base", []),
        ("scenario, typical and worst", [WORST]),
        ("scenario, range", [RANGE]),
        ("scenario, 7/20/100", TAIL[::-1]),
        ("floor, covered", FLOORS[:1]),
        ("floors", FLOORS),
    ],
)
def test_the_reference_scenarios(aggregate, expected, case, rows):
    answer, right = aggregate(scenarios=rows), expected(case)
    implied = [each["implied"] for each in answer["scenarios"]]
    found = figures(answer) | (implied[0]["parameters"] if rows else {})
    found["status"] = [each["status"] for each in implied]
    found["model_rates"] = [each["comparisons"][0]["model_rate"] for each in implied]
    if "quantile_without_base" in right:
        empty = BURSTY | {"frequency": {"family": "poisson", "rate": 0}}
        found["quantile_without_base"] = figures(aggregate(scenarios=rows, model=empty))["quantile"]
    assert {key: found[key] for key in right} == right


def test_another_horizon(aggregate, expected):
    assert figures(aggregate("--horizon-years", 2.25, level=0.93)) == expected("nine quarters")


def test_per_loss_terms_are_exact(aggregate, expected):
    answer = aggregate(insurance=[LAYER])
    found = [answer["insurance"][key] for key in ("mean_recovery", "net", "capped")]
    assert found == list(expected("insurance, per loss").values())
    assert (figures(answer), answer["insurance"]["method"]) == (expected("base"), "fft")


@pytest.mark.parametrize(
    ("case", "terms"),
    [("insurance, aggregate limit", LAYER | {"aggregate_limit": 3e7}), ("insurance, all terms", ALL_TERMS)],
)
@pytest.mark.slow
@pytest.mark.parametrize(("engine", "tolerance"), [("fft", 0.015), ("monte-carlo", 0.07)])
def test_yearly_terms_are_simulated(aggregate, expected, case, terms, engine, tolerance):
    found = aggregate("--engine", engine, insurance=[terms])["insurance"]
    recovery, net, capped = (each.expected for each in expected(case).values())
    assert found["mean_recovery"] == pytest.approx(recovery, rel=0.01)
    assert (found["net"], found["capped"]) == pytest.approx((net, capped), rel=tolerance)


def test_the_haircut(expected):
    today = dt.date(2024, 12, 31)
    factors = [
        Policy("A", expires=today + dt.timedelta(days)).term_factor(today) for days in (30, 90, 200, 365, 730)
    ]
    assert factors == expected("insurance, term factor")["factors"]


@pytest.mark.parametrize(
    ("expires", "said"), [("2024-06-30", "expired on 2024-06-30"), ("15/02/2025", "within 90 days")]
)
def test_an_expired_policy_gives_no_relief_and_says_so(aggregate, expires, said):
    answer = aggregate(insurance=[LAYER | {"expires": expires}])
    assert answer["insurance"]["net"] == answer["insurance"]["gross"]
    assert said in answer["warnings"][0]


def plain_years(policies, horizon=1, years=600_000):
    """Every loss drawn: bursty counts with a Poisson scenario, and the policies by the book."""
    rng, gross, net = np.random.default_rng(5), np.zeros(years), np.zeros(years)
    for _ in range(horizon):
        counts = rng.negative_binomial(3, 3 / 13, years), rng.poisson(0.5, years)
        year = np.concatenate([np.repeat(np.arange(years), each) for each in counts])
        losses = np.append(
            rng.lognormal(0, 1, counts[0].sum()), rng.lognormal(np.log(8), 1.0, counts[1].sum())
        )
        claims = [
            np.clip(losses - each["deductible"], 0, each.get("limit", np.inf))
            * (rng.random(len(losses)) < each.get("payment_probability", 1))
            for each in policies
        ]
        cut = losses / np.maximum(
            sum(each.get("share", 1) * own for each, own in zip(policies, claims, strict=True)), losses
        )
        gross += np.bincount(year, losses, years)
        for each, own in zip(policies, claims, strict=True):
            total = np.bincount(year, own * cut, years) - each.get("aggregate_deductible", 0)
            net -= each.get("share", 1) * np.clip(total, 0, each.get("aggregate_limit", np.inf))
    return gross, gross + net


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policies", "horizon", "method"),
    [
        (
            [{"deductible": 2, "limit": 5, "payment_probability": 0.7}, {"deductible": 7, "share": 0.5}],
            1,
            "fft",
        ),
        (
            [{"deductible": 0, "limit": 10}, {"deductible": 1, "limit": 4, "aggregate_limit": 9}],
            1,
            "simulation",
        ),
        ([{"deductible": 1, "aggregate_deductible": 5, "aggregate_limit": 20}], 2, "simulation"),
    ],
)
def test_bursty_counts_with_a_scenario_and_policies_agree_with_drawing_every_loss(
    aggregate, policies, horizon, method
):
    added = {
        "use": "added",
        "rate": 0.5,
        "typical": 8,
        "worst": 8 * np.exp(1.2815515655),
        "once_in_years": 20,
    }
    rows = [{"name": at} | each for at, each in enumerate(policies)]
    gross, net = plain_years(policies, horizon)
    for engine in ("fft", "panjer", "monte-carlo"):
        flags = ("--engine", engine, "--simulations", 200_000, "--horizon-years", horizon)
        answer = aggregate(*flags, scenarios=[added], insurance=rows, model=BURSTY, level=0.95)
        insured = answer["insurance"]
        assert (figures(answer)["quantile"], insured["net"]) == pytest.approx(
            np.quantile([gross, net], 0.95, axis=1), rel=0.02
        )
        assert insured["mean_recovery"] == pytest.approx((gross - net).mean(), rel=0.015)
        assert insured["method"] == ("simulation" if engine == "monte-carlo" else method)


def test_a_low_deductible_on_a_busy_book_is_simulated_without_drawing_every_loss(aggregate):
    busy = BURSTY | {"frequency": {"family": "negative_binomial", "r": 200, "p": 0.01}}
    terms, flags = {"deductible": 1, "limit": 20, "payment_probability": 0.8}, ("--simulations", 100_000)
    exact = aggregate(insurance=[terms], model=busy, level=0.99)["insurance"]
    drawn = aggregate(*flags, "--engine", "monte-carlo", insurance=[terms], model=busy, level=0.99)[
        "insurance"
    ]
    assert (drawn["net"], drawn["mean_recovery"]) == pytest.approx(
        (exact["net"], exact["mean_recovery"]), rel=0.003
    )
    assert drawn["notes"][0]["code"] == "claims_summed"


@pytest.mark.parametrize(
    ("kind", "rows", "said"),
    [
        ("scenarios", [WORST | {"worst": 5e5}], "row 2: the worst loss, 500,000, must be above"),
        ("scenarios", [WORST | {"once_in_years": 4}], "Raise once_in_years or the rate"),
        ("scenarios", [WORST | {"rate": ""}], "row 2: rate is blank"),
        ("scenarios", [WORST | {"amount": 5}], "and not amount"),
        ("scenarios", [RANGE | {"low": 6e7}], "must be above low"),
        (
            "scenarios",
            [*TAIL[:2], TAIL[2] | {"amount": 1e7}],
            "row 4: 10.0\xa0million once in 100 years is out of order",
        ),
        ("scenarios", TAIL[:2], "three rows"),
        ("scenarios", [*TAIL, *(row | {"name": "B"} for row in TAIL)], "both give a tail"),
        ("scenarios", [WORST, WORST], "row 3 repeats"),
        ("scenarios", [WORST | {"use": "extra"}], "Give added, floor, tail or prior"),
        ("scenarios", [WORST | {"business_line": "Boats"}], 'row 2: there is no business line "Boats"'),
        ("scenarios", [FLOORS[3] | {"once_in_years": 0.01}], "too few"),
        (
            "scenarios",
            [{"use": "prior", "rate": 1, "low": 0.5, "high": 2, "probability": 0.9}],
            "a stated model has none",
        ),
        ("insurance", [LAYER | {"share": 80}], "row 2: share is 80, and must be from 0 to 1"),
        ("insurance", [LAYER | {"limit": -1}], "limit is -1"),
        ("insurance", [LAYER | {"expires": "soon"}], 'expires is "soon"'),
        ("insurance", [LAYER, LAYER | {"limit": 5}], "other terms"),
        ("insurance", [LAYER, {"name": "Ask the broker"}], "row 3"),
    ],
)
def test_bad_input_is_refused_with_its_file_row_and_remedy(aggregate, kind, rows, said):
    error = aggregate(**{kind: rows})["error"]
    assert f"{kind}.csv" in error
    assert said in error


def test_a_workshops_spreadsheet_is_read_as_it_was_saved(aggregate, expected, tmp_path):
    (tmp_path / "taller.csv").write_text(
        "Taller de escenarios 2024\n\nEscenario;Uso;Frecuencia;Mediana;Peor caso;Return period;Owner\n"
        "Total loss of the data centre;Added;0,5;1.000.000;10.000.000;20;Ana\n\nAgreed in May\n",
        encoding="cp1252",
    )
    answer = aggregate("--scenarios", tmp_path / "taller.csv")
    assert figures(answer)["quantile"] == expected("scenario, typical and worst")["quantile"]


def test_a_covered_scenario_a_bounded_tail_and_an_unread_column_are_pointed_out(aggregate, tmp_path):
    assert "twice" in aggregate(scenarios=[WORST | {"typical": 1e5, "worst": 1e6}])["warnings"][0]
    assert "bounded tail" in aggregate(scenarios=[*TAIL[:2], TAIL[2] | {"amount": 25e6}])["warnings"][-1]
    (tmp_path / "policies.csv").write_text("name,limit,own part\nA,25000000,1000000\n")
    assert '"own part" holds figures' in aggregate("--insurance", tmp_path / "policies.csv")["warnings"][0]


@settings(max_examples=15)
@given(st.floats(0, 3), st.floats(0.1, 6), st.sampled_from([0.0, 0.4]), st.floats(0, 4), st.booleans())
def test_derived_severities_agree_with_their_own_quantiles(start, width, slope, above, has_atoms):
    base = Mixture([0.6, 0.4], [Lognormal(0, 1), Empirical([0.5, 2, 5])]) if has_atoms else Lognormal(0, 1)
    mapped = Mapped(base, np.array([0, start + 1e-3, start + width]), np.array([1.5, slope, 1]))
    floored = Floored(base, np.array([start + 1, start + 1 + width]), np.array([0.3, 0.05]))
    shares = (np.arange(20_000) + 0.5) / 20_000
    for severity in (mapped, floored):
        drawn = severity.isf(shares)
        assert float(severity.sf(above)) == pytest.approx((drawn > above).mean(), abs=2e-4)
        assert severity.partial_mean(above, 9) == pytest.approx(
            np.mean(drawn * ((drawn > above) & (drawn <= 9))), abs=2e-3
        )
        for amount, share in zip(*severity.atoms(), strict=True):
            assert share == pytest.approx(np.isclose(drawn, amount, rtol=1e-12).mean(), abs=2e-4)
