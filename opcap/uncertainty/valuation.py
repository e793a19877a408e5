"""The figure of record of a refitted model, where that is more than the model's own quantile."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from opcap.aggregate.model import Model
from opcap.capital.bank import BankModel
from opcap.core.sample import LossSample
from opcap.fitting.hazards.shares import ShareEstimator
from opcap.fitting.settings import FitSettings


class Figure(Protocol):
    """Gives the figure of record of any model of the bank. It must pickle."""

    @property
    def capital(self) -> float:
        """The run's own figure."""

    @property
    def error(self) -> float:
        """The numerical error of that."""

    def __call__(self, bank: BankModel) -> float: ...


@dataclass(frozen=True, eq=False)
class Valuation:
    figure: Figure
    #: The run's losses.
    sample: LossSample
    settings: FitSettings

    def of(self, model: Model, sample: LossSample) -> float:
        """The figure of a model that was fitted to these losses."""
        return self.figure(BankModel.fit(model, sample, self.settings))

    def bank(self, model: Model, draw: int) -> BankModel:
        """A draw of the model of all losses, with the parts' shares of the draw that has this number."""
        return BankModel.fit(model, self.sample, self.settings, self._shares.draw(draw))

    @cached_property
    def _shares(self) -> ShareEstimator:
        return ShareEstimator(self.sample, self.settings.maximum_loss)
