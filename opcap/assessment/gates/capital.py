"""The capital gate: do independent routes give this figure, and do the cells add up to it?"""

import math
from functools import partial

import pandas as pd

from opcap.assessment.gates.checks import Check, Gate, figure_check, none_noted
from opcap.assessment.gates.rules import between, expect
from opcap.assessment.gates.tables import cell_rows
from opcap.assessment.history import Baseline
from opcap.capital.allocation import Allocation
from opcap.capital.entity import EntityCapital
from opcap.config.limits import GateLimits
from opcap.forward.results import Outlook

ROUNDING = 1e-9
_SHARED = ("capital_at_risk", "risk_appetite", "expected_loss", "unexpected_loss")


def gate(
    entity: EntityCapital,
    allocation: Allocation | None,
    limits: GateLimits,
    last: Baseline | None = None,
    outlook: Outlook | None = None,
) -> Gate:
    """`allocation` is None where the cells were not studied, and `last` is the run before."""
    capital = (allocation or entity).measures.capital_at_risk
    gaps = [0.0 if check.passed else abs(check.difference) for check in entity.agreement.checks]
    checks = [
        figure_check(
            "capital_finite",
            "The capital is a finite amount",
            "fatal",
            capital,
            "The capital is not a finite amount: the fitted tail is too heavy. Set maximum_loss, or pin "
            "another family.",
            at_least=0,
        ),
        Check(
            "engines_agree",
            "FFT, Panjer and simulation agree",
            "stop",
            pd.DataFrame({"gap": gaps}, dtype=float),
            between("gap", highest=limits.max_engine_gap),
            f"{entity.agreement.text} Try another --seed and more --simulations. If it stays, set "
            "maximum_loss or pin another family, and please report it.",
        ),
        *([_outlook_agrees(outlook, limits)] if outlook else ()),
        *(_cell_checks(allocation) if allocation else ()),
        none_noted(
            "above_empirical",
            "The measures are at least those of the observed losses",
            entity.notes,
            "below_empirical",
        ),
        *([_steady(capital, limits, last)] if last and last.capital_at_risk else ()),
    ]
    return Gate("capital", checks, partial(cell_rows, allocation) if allocation else None)


def _outlook_agrees(outlook: Outlook, limits: GateLimits) -> Check:
    check = outlook.check
    gap = check.simulated / (check.fft or 1) - 1
    return figure_check(
        "outlook_agrees",
        "FFT and simulation agree with the forward-looking inputs in force",
        "stop",
        0.0 if check.passed else abs(gap),
        f"With the forward-looking inputs, simulation is {gap:+.2%} from FFT, more than chance explains. Try "
        "another --seed and more --simulations. If it stays, please report it.",
        at_most=limits.max_engine_gap,
    )


def _cell_checks(allocation: Allocation) -> list[Check]:
    cells = cell_rows(allocation)
    totals = {name: total for name in _SHARED if math.isfinite(total := getattr(allocation.measures, name))}
    slack = ROUNDING * max(map(abs, totals.values()), default=0)
    gap = max((abs(cells[name].sum() - total) for name, total in totals.items()), default=0)
    return [
        Check(
            "cells_add_up",
            "The cells add up to the bank",
            "fatal",
            cells,
            [
                expect(
                    "column_sum_to_be_between", column=name, min_value=total - slack, max_value=total + slack
                )
                for name, total in totals.items()
            ],
            f"The cells do not add up to the bank: they are off by up to {gap:,.6g}. Try another "
            "capital.allocation, and please report it.",
        ),
        Check(
            "cells_not_negative",
            "No cell has negative capital",
            "stop",
            cells,
            between("capital_at_risk", 0),
            "{count} of the cells have negative capital. Try another capital.allocation, and please "
            "report it.",
        ),
    ]


def _steady(capital: float, limits: GateLimits, last: Baseline) -> Check:
    change = capital / last.capital_at_risk - 1
    return figure_check(
        "capital_steady",
        f"The capital is within {100 * limits.max_capital_change:g}% of the last run's",
        "major",
        abs(change),
        f"The capital moved by {change:+.0%} since run {last.run_id}. The report and `opcap compare` show "
        "why.",
        at_most=limits.max_capital_change,
    )
