"""The capital gate: do independent routes give this figure, and do the cells add up to it?"""

import math

from expectations.gate import Check, none_noted
from opcap.assessment.history import Baseline
from opcap.capital.allocation import Allocation
from opcap.capital.entity import EntityCapital
from opcap.config.operating import GateLimits

ROUNDING = 1e-9
_SHARED = ("capital_at_risk", "risk_appetite", "expected_loss", "unexpected_loss")


def checks(
    entity: EntityCapital, allocation: Allocation, limits: GateLimits, last: Baseline | None = None
) -> list[Check]:
    capital = allocation.measures.capital_at_risk
    totals = {name: total for name in _SHARED if math.isfinite(total := getattr(allocation.measures, name))}
    gaps = [
        math.fsum(getattr(cell, name) for cell in allocation.cells) - total for name, total in totals.items()
    ]
    size = max(map(abs, totals.values()), default=0)
    return [
        Check(
            "capital_finite",
            "The capital is a finite amount",
            "stop",
            capital,
            "The capital is not a finite amount: the fitted tail is too heavy. Set maximum_loss, or pin "
            "another family.",
            at_least=0,
        ),
        Check(
            "engines_agree",
            "FFT, Panjer and simulation agree",
            "stop",
            [0.0 if check.passed else abs(check.difference) for check in entity.agreement.checks],
            f"{entity.agreement.text} Try another --seed and more --simulations. If it stays, set "
            "maximum_loss or pin another family, and please report it.",
            at_most=limits.max_engine_gap,
        ),
        Check(
            "cells_add_up",
            "The cells add up to the entity",
            "stop",
            gaps,
            "The cells do not add up to the entity: they are off by up to "
            f"{max(map(abs, gaps), default=0):,.6g}. Try another capital.allocation, and please report it.",
            at_least=-ROUNDING * size,
            at_most=ROUNDING * size,
        ),
        Check(
            "cells_not_negative",
            "No cell has negative capital",
            "stop",
            [cell.capital_at_risk for cell in allocation.cells],
            "{count} of the cells have negative capital. Try another capital.allocation, and please "
            "report it.",
            at_least=0,
        ),
        none_noted(
            "above_empirical",
            "The measures are at least their empirical twins",
            entity.notes,
            "below_empirical",
        ),
        *([_steady(capital, limits, last)] if last and last.capital_at_risk else []),
    ]


def _steady(capital: float, limits: GateLimits, last: Baseline) -> Check:
    change = capital / last.capital_at_risk - 1
    return Check(
        "capital_steady",
        f"The capital is within {100 * limits.max_capital_change:g}% of the last run's",
        "major",
        abs(change),
        f"The capital moved by {change:+.0%} since run {last.run_id}. The report and `opcap compare` show "
        "why.",
        at_most=limits.max_capital_change,
    )
