"""What each exclusion takes out of the loss component and out of the model's losses."""

from dataclasses import dataclass

from opcap.core.formatting import exact
from opcap.core.notes import Note
from opcap.core.wording import counted, listed
from opcap.losses.book import Book
from opcap.losses.exclusions import ExclusionScope
from opcap.regulatory.loss_years import LossYears, ledger_of

#: The loss component is this many times the mean yearly loss.
MULTIPLE = 15


@dataclass(frozen=True)
class ExclusionEffect:
    event_id: str
    reason: str
    approved_by: str
    scope: ExclusionScope
    #: Its net loss in the ten years, and what that would add to the loss component. 0 under the threshold,
    #: and None if it stays in that figure.
    net_loss: float | None
    loss_component: float | None
    #: Its price-adjusted amount in the model's window. None if it stays in the model.
    modelled_amount: float | None


def exclusion_effects(book: Book, years: LossYears | None, threshold: float) -> tuple[ExclusionEffect, ...]:
    ledger = ledger_of(book)
    if ledger.exclusions is None:
        return ()
    net = {}
    if years:
        postings = years.counted(threshold) & years.excluded()
        ids = ledger.postings["event_id"][postings]
        net = ids.to_frame().assign(net=ledger.net[postings]).groupby("event_id")["net"].sum().to_dict()
    events = book.events[
        book.events["is_in_window"] & book.events["event_id"].isin(ledger.exclusions.ids("model"))
    ]
    modelled = dict(zip(events["event_id"], events["amount"].tolist(), strict=True))
    effects = []
    for one in ledger.exclusions.entries:
        loss = float(net.get(one.event_id, 0.0)) if years and one.scope != "model" else None
        effects.append(
            ExclusionEffect(
                one.event_id,
                one.reason,
                one.approved_by,
                one.scope,
                loss,
                MULTIPLE * loss / years.length if years and loss is not None else None,
                None if one.scope == "regulatory" else modelled.get(one.event_id, 0.0),
            )
        )
    return tuple(effects)


def exclusion_notes(effects: tuple[ExclusionEffect, ...]) -> list[Note]:
    if not (shown := [one for one in effects if one.loss_component is not None]):
        return []
    text = (
        f"The loss component is {exact(sum(one.loss_component or 0.0 for one in shown))} lower for "
        f"{counted(len(shown), 'approved exclusion')}: {listed(one.event_id for one in shown)}."
    )
    return [Note("regulatory_exclusions", text)]
