"""The model of the bank: the count, the severity, and each part's share of the losses at every size."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from opcap.aggregate.model import Model
from opcap.capital.year import PartLoss, Stream, Year
from opcap.core.errors import ModelError
from opcap.core.jsonable import to_jsonable
from opcap.core.sample import Cell, LossSample
from opcap.core.scope import Scope
from opcap.fitting.hazards.curves import membership_of
from opcap.fitting.hazards.shares import ShareEstimator, SizeShares
from opcap.fitting.refitting import method_of, refit_model
from opcap.fitting.settings import FitSettings, Method
from opcap.severity.reweighted import Bands, reweighted


@dataclass(frozen=True, eq=False)
class BankModel:
    """All that was fitted. Capital, shares, scenarios, insurance, what-if and projections start from it.

    With Λ(x) the yearly rate of losses above x, and π(x) a part's share of the losses of size x, the part's
    own rate above x is ∫ π dΛ. So the parts add up to the whole at every size.
    """

    #: The count and the severity of all losses.
    model: Model
    #: Over the whole of that severity, with any losses under the collection threshold.
    shares: SizeShares
    maximum_loss: float | None = None
    #: The cells that were also fitted on their own: the pinned ones, or all where `cell_models` is
    #: "separate".
    separate: Mapping[Cell, Model] = field(default_factory=dict)

    @classmethod
    def fit(
        cls, model: Model, sample: LossSample, settings: FitSettings, shares: SizeShares | None = None
    ) -> Self:
        """Share out a model among the parts of the losses that it was fitted to."""
        shares = shares or ShareEstimator(sample, settings.maximum_loss).mean()
        return cls.shared(
            model, shares, sample.collection_threshold if settings.ground_up else 0.0, settings.maximum_loss
        )

    @classmethod
    def shared(cls, model: Model, shares: SizeShares, threshold: float, maximum_loss: float | None) -> Self:
        """`shares` are those of the losses at or above the threshold."""
        return cls(model, shares.with_unrecorded(share_recorded(model, threshold)), maximum_loss)

    @property
    def method(self) -> Method:
        """How the severity was found."""
        return method_of(self.model.severity)

    @cached_property
    def year(self) -> Year:
        """Next year's losses, part by part."""
        bands, rate = Bands(self.model.severity, self.shares.probabilities), self.model.frequency.yearly_mean
        parts = tuple(
            PartLoss(scope, rate * float(shares @ bands.widths), reweighted(bands, shares))
            for scope, shares in zip(self.shares.parts, self.shares.shares, strict=True)
        )
        return Year((Stream(self.model.frequency, parts),), self.maximum_loss)

    def of(self, scope: Scope) -> Model:
        """The model of a line, a type, a legal entity or a cell on its own, with the bank's count thinned."""
        if not (streams := self.year.within(scope).streams):
            raise ModelError(f"The model has no losses in {scope.title}.")
        return streams[0].model()

    def with_model(self, model: Model) -> Self:
        """With another count or severity of the whole, shared as this one is."""
        return replace(self, model=model)

    def refit(self, sample: LossSample, settings: FitSettings) -> Self:
        """The same kind of model on other losses. A splice stays joined where it is."""
        separate, membership = dict(self.separate), membership_of(sample)
        for cell, own in separate.items() if settings.cell_models == "joint" else ():
            losses = replace(sample.take(membership.within(Scope(*cell)) >= 0.5), membership=None)
            separate[cell] = refit_model(own, losses, settings.for_cell(cell), keeps_threshold=True)
        model = refit_model(self.model, sample, settings, keeps_threshold=True)
        return replace(self.fit(model, sample, settings), separate=separate)

    def to_dict(self) -> dict[str, Any]:
        separate = [{**cell._asdict(), **model.to_dict()} for cell, model in self.separate.items()]
        return {
            **self.model.to_dict(),
            **to_jsonable(self.shares),
            "maximum_loss": self.maximum_loss,
            "separate": separate,
        }

    @classmethod
    def from_dict(cls, stated: Mapping[str, Any]) -> Self:
        """Read what `to_dict` wrote. Raises `ModelError` for anything else."""
        model = Model.from_dict(stated)
        try:
            parts = tuple(Scope(**part) for part in stated["parts"])
            shares = SizeShares(
                parts, np.array(stated["probabilities"], float), np.array(stated["shares"], float)
            )
            separate = {
                Cell(each["business_line"], each["event_type"]): Model.from_dict(each)
                for each in stated["separate"]
            }
            is_whole = (
                shares.shares.shape == (len(parts), len(shares.probabilities)) and shares.shares.min() >= 0
            )
            bank = cls(model, shares, stated["maximum_loss"] and float(stated["maximum_loss"]), separate)
            if is_whole and np.allclose(shares.shares.sum(axis=0), 1) and bank.year:
                return bank
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise ModelError(f"The parts of the model cannot be read ({error!r}).") from error
        raise ModelError(
            "The parts' shares of the model must be zero or more, and add up to 1 at every size."
        )


def share_recorded(model: Model, threshold: float) -> float:
    """The share of the model's losses that reach the collection threshold."""
    return float(model.severity.sf(math.nextafter(threshold, 0))) if threshold else 1.0
