"""A model that is held from run to run, and how it follows later prices and later numbers of losses."""

import datetime as dt
import json
import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from opcap.aggregate.model import Model
from opcap.capital.bank import BankModel
from opcap.capital.correlation import Correlation
from opcap.capital.settings import Dependence
from opcap.capital.year import cell_of
from opcap.core.arrays import Floats
from opcap.core.errors import InputError, ModelError
from opcap.core.formatting import stated
from opcap.core.notes import Note
from opcap.core.sample import Cell, LossSample
from opcap.core.scope import Scope
from opcap.core.wording import listed
from opcap.fitting.hazards.curves import membership_of
from opcap.fitting.hazards.shares import SizeShares
from opcap.forward.settings import OutlookSettings
from opcap.frequency.selection import refit_frequency
from opcap.severity.base import Severity
from opcap.severity.mapped import scaled
from opcap.severity.reweighted import Bands, Reweighted, reweighted
from opcap.severity.truncated import truncate
from opcap.tables.record import Recorded
from opcap.tables.source import SourceFile, identify

Options = TypeVar("Options", bound=OutlookSettings)
#: The format of a model's file.
_FORMAT = 1
_LARGEST_FILE = 50_000_000
#: A threshold that leaves less than this share of the frozen model's losses is refused.
_LEAST_RECORDED = 0.1
#: Thresholds that differ by less than this factor differ only by the prices of the window's first month.
_SAME_THRESHOLD = 1.25


@dataclass(frozen=True)
class FreezeDecision:
    """Who froze which run's model, when and why, and until when it may be used."""

    run_id: str
    by: str
    at: str
    reason: str
    until: dt.date | None = None


@dataclass(frozen=True)
class FrozenDependence:
    copula: Dependence
    degrees_of_freedom: float
    cells: tuple[Cell, ...]
    mean: float
    matrix: tuple[tuple[float, ...], ...]

    def correlation(self) -> tuple[tuple[Cell, ...], Correlation]:
        return self.cells, Correlation("frozen", self.mean, np.array(self.matrix))


@dataclass(frozen=True)
class FrozenModel(Recorded):
    """The model of the bank as one run had it, with any external losses already weighed in."""

    format: int
    #: As `BankModel.to_dict` gives it.
    bank: dict[str, Any]
    dependence: FrozenDependence
    #: The run that fitted it, the end of its window, and the month of its prices.
    calibrated_by: str
    as_of: dt.date
    currency: str | None
    has_price_index: bool
    #: The number of losses that it was fitted to, and their collection threshold.
    events: int
    threshold: float
    is_threshold_stated: bool
    ground_up: bool
    cell_models: str
    #: The file of external losses that it has weighed in, by its SHA-256.
    external: str | None = None
    #: It has a decision where a home froze it, and a source where it was read from a file.
    decision: FreezeDecision | None = None
    source: SourceFile | None = None

    @cached_property
    def model(self) -> BankModel:
        return BankModel.from_dict(self.bank)

    def held(self, settings: Options) -> tuple[Options, list[Note]]:
        """The settings with those that are part of the model as they were, and a note if that changes any."""
        own = {"ground_up": self.ground_up, "cell_models": self.cell_models}
        joining = {name: getattr(self.dependence, name) for name in ("copula", "degrees_of_freedom")}
        changed = [
            name for name in own if getattr(settings, name) != own[name] and name in settings.model_fields_set
        ]
        capital, given = settings.capital, settings.capital.model_fields_set
        changed += [
            f"capital.{name}" for name in joining if getattr(capital, name) != joining[name] and name in given
        ]
        changed += ["capital.correlation"] if capital.correlation not in (None, self.dependence.mean) else []
        text = f"The frozen model keeps its own {listed(changed, 5)}, so the settings' are not used."
        held = settings.model_copy(update={**own, "capital": capital.model_copy(update=joining)})
        return held, [Note("frozen_settings_kept", text)] if changed else []

    def in_prices(self, factor: float, maximum_loss: float | None) -> BankModel:
        """With every amount multiplied by the rise in prices. The maximum loss is today's, and stays."""

        def moved(model: Model) -> Model:
            return Model(
                model.frequency, truncate(scaled(model.severity, factor), upper=maximum_loss or math.inf)
            )

        bank = self.model
        return BankModel(
            moved(bank.model),
            bank.shares,
            maximum_loss,
            {cell: moved(own) for cell, own in bank.separate.items()},
        )

    def covered(self, sample: LossSample, factor: float) -> LossSample:
        """The losses that the model describes: those from its own threshold up, in today's prices."""
        start = self.threshold * factor * (1 - 1e-9)
        if sample.collection_threshold >= start:
            return sample
        kept = sample.take(sample.amounts >= start)
        return replace(kept, collection_threshold=start)

    def at_rates_of(self, sample: LossSample, factor: float, maximum_loss: float | None) -> BankModel:
        """Each part keeps its severity, and gets the rate that it has in these losses.

        A loss that was recorded above a threshold t stands for 1/S(t) losses, by its part's severity.
        """
        bank, sample = self.in_prices(factor, maximum_loss), self.covered(sample, factor)
        whole, membership = bank.model.severity, membership_of(sample)
        thresholds = (
            np.array([sample.collection_threshold])
            if sample.thresholds is None
            else np.unique(sample.thresholds)
        )
        if (
            not len(sample)
            or self._recorded(whole, thresholds[:1], factor)[0]
            < _LEAST_RECORDED * self._recorded(whole, np.zeros(1), factor)[0]
        ):
            raise InputError(
                f"The frozen model describes losses from {stated(self.threshold * factor)} up, and these "
                f"losses start at {stated(sample.collection_threshold)}: too few are comparable. Restore "
                "the collection threshold and the unit, or unfreeze the model and calibrate it again."
            )
        classes = (
            np.zeros(len(sample), np.intp)
            if sample.thresholds is None
            else np.searchsorted(thresholds, sample.thresholds)
        )
        counts, bands = (
            membership.totals(classes, len(thresholds), np.ones(len(sample))),
            Bands(whole, bank.shares.probabilities),
        )
        parts, masses = [], []
        for part, own in zip(membership.parts, counts, strict=True):
            if own.any():
                severity = Reweighted(bands, _borrowed_shares(bank.shares, part))
                recorded = np.maximum(
                    self._recorded(severity, thresholds, factor),
                    0.01 * self._recorded(whole, thresholds, factor),
                )
                parts.append(part)
                masses.append(float(np.sum(own / recorded)) * severity.weights * bands.widths)
        totals = np.sum(masses, axis=0)
        # The count family is fitted to the losses that were always collected, and scaled to all of them.
        counted = sample.always_collected()
        frequency, scale = refit_frequency(bank.model.frequency, counted), totals.sum() / max(len(counted), 1)
        weights = totals / bands.widths
        severity_now = whole if np.ptp(weights) < 1e-7 * weights.max() else reweighted(bands, weights)
        model = Model(frequency if math.isclose(scale, 1) else frequency.scaled(scale), severity_now)
        probabilities = np.cumsum(totals[::-1])[::-1]
        is_kept = np.diff(probabilities, append=0) < 0
        shares = SizeShares(
            tuple(parts),
            (probabilities / probabilities[0])[is_kept],
            np.array(masses)[:, is_kept] / totals[is_kept],
        )
        return _with_separate(BankModel(model, shares, maximum_loss), bank)

    def _recorded(self, severity: Severity, thresholds: Floats, factor: float) -> Floats:
        """An unstated threshold is only the smallest loss, so a slightly higher one hides nothing."""
        own = self.threshold * factor
        is_same = (
            thresholds <= own * (1 + 1e-8) if self.is_threshold_stated else severity.cdf(thresholds) < 0.01
        )
        starts = np.where(is_same, own if self.ground_up else 0.0, thresholds)
        return severity.sf(np.nextafter(starts, -1))

    def notes_on(self, sample: LossSample, factor: float) -> list[Note]:
        """How these losses differ in kind from those that the model was fitted to."""
        notes, membership = [], membership_of(self.covered(sample, factor))
        now = [part for part, count in zip(membership.parts, membership.counts, strict=True) if count]
        if new := [part.title for part in now if part not in self.model.shares.parts]:
            text = (
                f"The frozen model has no losses in {listed(new, 5)}. Each has its own rate, and borrows the "
                "severity of its cell in other legal entities, or else that of the whole frozen bank."
            )
            notes.append(Note("frozen_new_cell", text))
        if gone := [part.title for part in self.model.shares.parts if part not in now]:
            text = f"The window now holds no losses in {listed(gone, 5)}, so their rate is zero."
            notes.append(Note("frozen_cell_empty", text))
        own, start = self.threshold * factor, sample.collection_threshold
        left_out = len(sample) - membership.shares.shape[0]
        if left_out or start > own * (1 + 1e-6):
            how = (
                f"The {left_out:,} smaller losses are left out of the rates, and the capital does not cover "
                "them."
                if left_out
                else "The rates are raised by the frozen severities' share of losses between the two."
            )
            text = (
                f"The frozen model starts at {stated(own)} in today's prices, and these losses at "
                f"{stated(start)}. {how}"
            )
            is_changed = max(own, start) > _SAME_THRESHOLD * min(own, start) and (
                left_out > 0.01 * len(sample) or (not left_out and self.is_threshold_stated)
            )
            notes.append(Note("frozen_threshold_differs", text, "major" if is_changed else "info"))
        if sample.end < self.as_of:
            text = (
                f"The frozen model was fitted to losses up to {self.as_of}, which is after this run's as-of "
                "date."
            )
            notes.append(Note("frozen_from_later_losses", text))
        return notes

    def check_currency(self, currency: str | None) -> None:
        if currency != self.currency:
            raise InputError(
                f"The frozen model is in {self.currency or 'no named currency'}, and this run in "
                f"{currency or 'none'}. Use the model's currency, or unfreeze it and calibrate it again."
            )

    def to_text(self) -> str:
        """The content of a model's file."""
        return json.dumps(replace(self, source=None, decision=None).to_record(), allow_nan=False)


def read_frozen(path: Path) -> FrozenModel:
    """A file that `Assessment.save_model` wrote."""
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read the model {path}: {error.strerror}. Check the setting model."
        ) from error
    try:
        if len(content) > _LARGEST_FILE:
            raise ValueError(f"it is larger than the limit of {_LARGEST_FILE // 10**6} MB")
        record = json.loads(content.decode("utf-8-sig"))
        if isinstance(record, dict) and isinstance(record.get("format"), int) and record["format"] > _FORMAT:
            raise ValueError("a later release of opcap wrote it")
        frozen = replace(FrozenModel.from_record(record), source=identify(path.name, content), decision=None)
        assert frozen.model
    except (ValueError, ModelError, RecursionError) as error:
        reason = (
            "some of its parts are missing or wrong"
            if isinstance(error, ValidationError)
            else str(error).rstrip(".")
        )
        raise InputError(
            f"{path.name} cannot be read as a model: {reason}. Give a file that save_model wrote."
        ) from error
    return frozen


def frozen_of(bank: BankModel, **facts: Any) -> FrozenModel:
    return FrozenModel(_FORMAT, bank.to_dict(), **facts)


def _borrowed_shares(shares: SizeShares, part: Scope) -> Floats:
    """The part's own shares by size, or else its cell's, or else the whole bank's."""
    for scope in (part, replace(part, legal_entity=None), Scope()):
        if rows := [at for at, known in enumerate(shares.parts) if scope.covers(known)]:
            return shares.shares[rows].sum(axis=0)
    raise AssertionError("The whole bank covers every part.")


def _with_separate(bank: BankModel, before: BankModel) -> BankModel:
    """A cell that has a model of its own keeps it, at a rate that moves as the cell's does."""
    then, now = (
        {
            cell: sum(part.rate for part in each.year.parts if cell_of(part.scope) == cell)
            for cell in before.separate
        }
        for each in (before, bank)
    )
    separate = {
        cell: Model(own.frequency.scaled(now[cell] / then[cell]), own.severity)
        for cell, own in before.separate.items()
        if now[cell] and then[cell]
    }
    return replace(bank, separate=separate)
