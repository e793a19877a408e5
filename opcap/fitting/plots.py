"""The points of the Q–Q and log–log tail plots."""

import numpy as np

from opcap.fitting.observations import Observations
from opcap.fitting.results import SeverityPlots, SeveritySelection, TailCurve

_CURVES = 6


def severity_plots(seen: Observations, selection: SeveritySelection) -> SeverityPlots:
    """Some 200 losses, every one of the largest among them, and the tails of the leading candidates."""
    count = len(seen)
    from_top = np.concatenate([np.geomspace(1, count, 120), np.linspace(1, count, 80)])
    rows = np.unique(count - np.round(from_top).astype(int))
    survival = (np.cumsum(seen.weights[::-1])[::-1] - seen.weights / 2)[rows] / seen.total
    amounts = np.geomspace(seen.quantile(0.01), 10 * seen.amounts[-1], 100)
    rivals = [each for each in selection.candidates[1:] if each.passed] or list(selection.candidates[1:3])
    curves = [TailCurve(selection.name, True, selection.chosen.sf(amounts))]
    curves += [TailCurve(each.name, False, each.model.sf(amounts)) for each in rivals[: _CURVES - 1]]
    return SeverityPlots(seen.amounts[rows], selection.chosen.isf(survival), survival, amounts, tuple(curves))
