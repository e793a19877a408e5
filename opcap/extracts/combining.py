"""The rows of several files as one extract: one sign, one spelling of each label, no row twice."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from opcap.core.notes import Note
from opcap.core.wording import counted
from opcap.extracts.applying.money import MONEY_FIELDS
from opcap.extracts.applying.repeats import booked_losses
from opcap.extracts.applying.rows import ClassifiedRows
from opcap.extracts.extract import (
    POSTING_TYPES,
    SET_ASIDE_TYPES,
    UNREADABLE,
    Extract,
    ExtractQuality,
    ExtractSource,
    Reason,
    SetAsideMoney,
    as_postings,
    continues_row,
    with_types,
)
from opcap.extracts.record import Reading
from opcap.extracts.settings import ExtractSettings
from opcap.extracts.taxonomy import (
    Kind,
    basel_names,
    label_counts,
    merged_spellings,
    relabelled,
    standard_labels,
)
from opcap.tables.countries import country_key
from opcap.tables.currencies import SHARED_SIGNS

_ASIDE_TYPES = SET_ASIDE_TYPES | {"event_id": "str", "currency": "str", "money": "float64"}
_ASIDE_TYPES |= {"date": "datetime64[s]", "gross": "float64"}


@dataclass(frozen=True)
class FileRows:
    source: ExtractSource
    rows: ClassifiedRows
    notes: list[Note]
    missing_fields: tuple[str, ...]
    remedy: str


def combine(files: list[FileRows], settings: ExtractSettings) -> Extract:
    notes = [note for file in files for note in file.notes]
    frames = [with_types(_named(file.rows.postings, file.source.name), POSTING_TYPES) for file in files]
    readings = [file.source.reading or Reading() for file in files]
    for frame, reading in zip(frames, readings, strict=True):
        if reading.sign * reading.amount_unit != 1:
            frame[list(MONEY_FIELDS)] *= reading.sign * reading.amount_unit
            frame["threshold"] *= reading.amount_unit
    postings = harmonised(stacked(frames), settings)
    postings["currency"] = _resolve_signs(postings["currency"], settings.currency, notes)

    aside = [with_types(_named(file.rows.set_aside, file.source.name), _ASIDE_TYPES) for file in files]
    for rows, reading in zip(aside, readings, strict=True):
        rows["gross"] *= reading.sign * reading.amount_unit
        rows["money"] *= reading.amount_unit
    money = list(aside)
    if len(files) > 1:
        is_repeat = _in_earlier_file(postings, [file.source for file in files])
        aside.append(rows_set_aside(postings[are_whole_rows(postings, is_repeat)], Reason.DUPLICATE))
        gross = postings["amount"] + postings["recovery"].fillna(0)
        money.append(postings.assign(reason=str(Reason.DUPLICATE), gross=gross)[is_repeat])
        postings = postings[~is_repeat]
        _note_shared_ids(postings, notes)
    set_aside = in_file_order(pd.concat(aside), [file.source.name for file in files])
    cleared = set_aside["event_id"].dropna().drop_duplicates()
    return Extract(
        as_postings(postings),
        with_types(set_aside, SET_ASIDE_TYPES),
        tuple(file.source for file in files),
        _quality(files, postings, set_aside),
        tuple(notes),
        tuple(cleared[~is_among(cleared, postings["event_id"])]) if len(cleared) else (),
        _by_reason(money, settings.currency),
        settings.increment_rows == "new_postings",
    )


def _by_reason(frames: list[pd.DataFrame], reporting: str | None) -> tuple[SetAsideMoney, ...]:
    rows = pd.concat([frame[["reason", "currency", "date", "gross"]] for frame in frames], ignore_index=True)
    if not len(rows := rows[rows["gross"].abs() > 0]):
        return ()
    currencies = _resolve_signs(rows["currency"].astype("str").astype("category"), reporting, [])
    keys = [rows["reason"], currencies.astype("str"), rows["date"].dt.to_period("M")]
    return tuple(
        SetAsideMoney(
            reason,
            None if pd.isna(currency) else currency,
            None if pd.isna(month) else str(month),
            float(total),
        )
        for (reason, currency, month), total in rows["gross"].groupby(keys, dropna=False).sum().items()
    )


def is_among(ids: pd.Series, others: pd.Series) -> np.ndarray:
    """Like `isin`, but quick for millions of texts; a missing id is never among others."""
    codes = pd.factorize(pd.concat([ids, others], ignore_index=True))[0]
    return np.isin(codes[: len(ids)], codes[len(ids) :]) & (codes[: len(ids)] >= 0)


def stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Postings one under another, with their labels still categories."""
    if len(frames) == 1:
        return frames[0]
    labels = [name for name, kind in POSTING_TYPES.items() if kind == "category"]
    whole = pd.concat([frame.drop(columns=labels) for frame in frames], ignore_index=True)
    return whole.assign(
        **{name: pd.api.types.union_categoricals([one[name] for one in frames]) for name in labels}
    )


def harmonised(postings: pd.DataFrame, settings: ExtractSettings) -> pd.DataFrame:
    """One spelling for each business line, event type and country."""
    countries = postings["country"]
    spelling: dict[str, str] = {}
    for label in label_counts(countries).sort_index().sort_values(ascending=False, kind="stable").index:
        spelling.setdefault(country_key(label), label)
    return postings.assign(
        legal_entity=merged_spellings(postings["legal_entity"]),
        business_line=standard_labels(postings["business_line"], "business_line", settings.business_lines),
        event_type=standard_labels(postings["event_type"], "event_type", settings.event_types),
        country=relabelled(countries, [spelling[country_key(label)] for label in countries.cat.categories]),
    )


def rows_set_aside(postings: pd.DataFrame, reason: Reason) -> pd.DataFrame:
    postings = postings[~continues_row(postings)]
    detail = postings["date"].dt.strftime("%Y-%m-%d") + ", " + postings["amount"].astype("str")
    detail = (postings["event_id"] + ", ").fillna("") + detail.astype("str")
    detail += (" " + postings["currency"].astype("str")).fillna("")
    return with_types(postings[["file", "row"]].assign(reason=str(reason), detail=detail), SET_ASIDE_TYPES)


def are_whole_rows(postings: pd.DataFrame, is_chosen: np.ndarray) -> np.ndarray:
    """The chosen postings whose row of the file gives no others."""
    row = np.cumsum(~continues_row(postings))
    return ~np.isin(row, row[~is_chosen])


def in_file_order(set_aside: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    order = np.lexsort((set_aside["row"], pd.Index(names).get_indexer(set_aside["file"])))
    return set_aside.iloc[order].reset_index(drop=True)


def non_basel(postings: pd.DataFrame, kind: Kind) -> tuple[str, ...]:
    counts = label_counts(postings[kind])
    return tuple(sorted(set(counts.index[counts > 0]) - set(basel_names(kind))))


def _named(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    return frame.assign(file=pd.Categorical.from_codes(np.zeros(len(frame), np.int8), [name]))


def _resolve_signs(currency: pd.Series, reporting: str | None, notes: list[Note]) -> pd.Series:
    """Replace currency signs by codes.

    A bare "$" is the reporting currency if that uses the sign. Alone, it leaves the currency unnamed.
    """
    labels = list(currency.cat.categories)
    names: list[str | None] = list(labels)
    for position, label in enumerate(labels):
        if label in SHARED_SIGNS and reporting in SHARED_SIGNS[label]:
            names[position] = reporting
        elif label in SHARED_SIGNS and len(labels) == 1 and not reporting:
            names[position] = None
        elif label in SHARED_SIGNS:
            named = [code for code in SHARED_SIGNS[label] if code in labels]
            names[position] = named[0] if len(named) == 1 else SHARED_SIGNS[label][0]
            text = (
                f'Amounts marked "{label}" were taken to be in {names[position]}. If not, add a currency '
                "column."
            )
            notes.append(Note("currency_sign_assumed", text))
    return relabelled(currency, names)


def _in_earlier_file(postings: pd.DataFrame, sources: list[ExtractSource]) -> np.ndarray:
    """Rows with an id that an earlier file has too, alike in every field; and all of a file given twice."""
    contents = [(source.sha256, source.sheet) for source in sources]
    copies = [source.name for at, source in enumerate(sources) if contents[at] in contents[:at]]
    is_repeat = postings["file"].isin(copies).to_numpy()
    return is_repeat | sent_again(postings)


def sent_again(postings: pd.DataFrame) -> np.ndarray:
    """The postings that an earlier file has too, with the same id, date, amount, cell and currency."""
    is_repeat = np.zeros(len(postings), bool)
    rows = np.flatnonzero(postings["event_id"].notna() & postings["event_id"].duplicated(keep=False))
    fields = ["event_id", "date", "amount", "business_line", "event_type", "currency"]
    fields += ["insurance_recovery"] * bool((postings["amount"] == 0).any())
    shared = postings.iloc[rows]
    turn = shared.groupby(["file", *fields], dropna=False).cumcount()
    is_copy = shared[fields].assign(turn=turn).duplicated().to_numpy()
    # A loss that follows its own new reversal is booked again, not sent again.
    new = pd.Series(np.where(is_copy, np.nan, booked_losses(shared)), shared.index)
    before = new.groupby([shared["file"], shared["event_id"]]).shift().to_numpy()
    is_repeat[rows] = is_copy & ~((before < 0) & np.isclose(before, -booked_losses(shared)))
    return is_repeat


def _note_shared_ids(postings: pd.DataFrame, notes: list[Note]) -> None:
    ids = postings[["event_id", "file"]].dropna().drop_duplicates()["event_id"]
    if len(shared := ids[ids.duplicated()].unique()):
        text = (
            f'{counted(len(shared), "event id")}, such as "{shared[0]}", had different rows in different '
            "files, which were summed as postings of one event. If each file numbers its own rows, give "
            '--column "event_id="; if a file restates another, give only the later one.'
        )
        notes.append(
            Note("ids_in_several_files", text, "major" if len(shared) > 0.1 * len(ids) else "warning")
        )


def _quality(files: list[FileRows], postings: pd.DataFrame, set_aside: pd.DataFrame) -> ExtractQuality:
    rows = sum(file.source.rows for file in files)
    unreadable = set_aside[set_aside["reason"].isin([str(reason) for reason in UNREADABLE])]
    return ExtractQuality(
        rows=rows,
        unreadable_rows=len(unreadable),
        unreadable_row_share=len(unreadable) / rows if rows else 0.0,
        unreadable_money_share=_money_share(unreadable, postings) if len(unreadable) else 0.0,
        unreadable_examples=_examples(unreadable) if len(unreadable) else (),
        missing_fields=tuple(dict.fromkeys(field for file in files for field in file.missing_fields)),
        missing_fields_remedy=" ".join(file.remedy for file in files if file.remedy),
        dates_out_of_order=sum(file.rows.dates_out_of_order for file in files),
        non_basel_business_lines=non_basel(postings, "business_line"),
        non_basel_event_types=non_basel(postings, "event_type"),
    )


def _money_share(unreadable: pd.DataFrame, postings: pd.DataFrame) -> float:
    """The largest share, in any currency, of the money that is on unreadable rows."""
    read = postings["amount"].abs().groupby(postings["currency"], dropna=False).sum()
    lost = unreadable.groupby("currency", dropna=False)["money"].sum()
    shares = (money / (money + read.get(currency, read.sum())) for currency, money in lost.items() if money)
    return float(max(shares, default=0.0))


def _examples(unreadable: pd.DataFrame) -> tuple[str, ...]:
    largest = unreadable.sort_values("money", ascending=False, kind="stable").head(5)
    return tuple(f"{row.file} row {row.row}: {row.reason} ({row.detail})" for row in largest.itertuples())
