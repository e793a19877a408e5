"""What the committee's paper says. It must fit two pages whatever the run, and use no word of the modeller's.

So every list has a limit, users' own names are cut short, and a warning is put in other words or left to the
full report.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

from opcap.core.formatting import (
    apportioned,
    day,
    last_place,
    level,
    money,
    percent,
    percents,
    rounded,
)
from opcap.core.wording import counted
from opcap.forward.projection.settings import level_key
from opcap.report.chart import Json
from opcap.report.findings import Finding, ranked_findings
from opcap.report.plain_words import cause_in_words, setting_in_words, warning_in_words
from opcap.report.summary import Headline

_MOST_LINES, _MOST_ENTITIES, _MOST_LIMITS, _MOST_PATHS = 8, 6, 4, 4
_MOST_LOSSES, _MOST_DECISIONS, _MOST_CONCERNS = 3, 3, 4
#: A warning that is not major reaches the paper if its effect is this share of the capital or more.
_MATERIAL = 0.1
#: A smaller move than this share is no change.
_NO_CHANGE = 5e-4
#: Lines and legal entities with less than this share are shown together.
_NEGLIGIBLE = 0.005
#: The paper says these in its own parts on the standing, on how sure the figure is and on the move.
_TOLD_ELSEWHERE = {
    *("wide_interval", "model_choice_matters", "priors_matter", "hangs_on_one_loss", "no_interval"),
    *("moved_by_events", "capital_steady", "family_changed", "overridden", "generated_data"),
    *("limit_breached", "limit_still_breached", "limit_warning", "limit_still_warned"),
}


@dataclass(frozen=True)
class Standing:
    title: str
    text: str
    #: "official", "open" for a figure that awaits a decision, or "unfit" for one that must not be used.
    kind: str
    #: What the committee is asked to do about the figure itself.
    request: str | None = None


@dataclass(frozen=True)
class Move:
    """The change since an earlier figure. The amounts add up as they are written."""

    title: str
    text: str
    #: "Up 10.9%", "No change" and the like.
    brief: str
    losses: Sequence[str] = ()
    decisions: Sequence[str] = ()
    main_cause: str = ""


@dataclass(frozen=True)
class Holder:
    """A business line or a legal entity, or the smaller ones together."""

    name: str
    capital: Decimal
    share: float
    share_text: str
    is_pooled: bool = False


@dataclass(frozen=True)
class Paper:
    standing: Standing
    #: The steps from the bank's own losses to the figure; empty if nothing else counts.
    build_up: str
    sureness: list[str]
    move: Move
    lines: list[Holder]
    legal_entities: list[Holder]
    #: The limits nearest to a breach; and the baseline with the costliest other paths.
    limits: list[Json]
    paths: list[Json]
    concerns: list[str]
    #: The warnings that are left to the full report.
    further: list[Finding]


def paper_of(document: Json) -> Paper:
    """Of a completed run."""
    details, headline = document["details"], Headline.of(document)
    lines = [(each["label"], each) for each in (details["allocation"] or {}).get("by_business_line", ())]
    entities = [(each["name"], each) for each in (details.get("legal_entities") or {}).get("entities", ())]
    warnings = [each for each in ranked_findings(document) if each.level != "info"]
    concerns, further = _concerns(document, warnings)
    return Paper(
        _standing(document, headline),
        _build_up(document, headline),
        list(_sureness(document, headline)),
        _move(document, headline.total),
        _holders(lines, headline.total, _MOST_LINES),
        _holders(entities, headline.total, _MOST_ENTITIES),
        _limits(document)[:_MOST_LIMITS],
        _paths(document),
        concerns,
        further,
    )


def clipped(text: object, most: int = 48) -> str:
    """A user's own words on one line, within `most` letters and a sixth as many words."""
    whole = " ".join(str(text).split())
    kept = " ".join(whole[:most].split()[: max(most // 6, 1)])
    return whole if kept == whole else f"{kept}…"


def _signed(signature: Json) -> str:
    reason = f": “{clipped(signature['reason'], 100)}”" if signature["reason"] else ""
    return f"by {clipped(signature['by'])} on {day(signature['at'])}{reason}."


def _standing(document: Json, headline: Headline) -> Standing:
    month = day(document["as_of"]).split(maxsplit=1)[1]
    if document.get("withdrawn"):
        return Standing(
            "Withdrawn", f"Do not use it. It was withdrawn {_signed(document['withdrawn'])}", "unfit"
        )
    if document.get("uses_withdrawn_extract"):
        text = "It rests on loss data that has since been withdrawn."
        return Standing("Not to be used", text, "unfit", "Ask for a new figure from the corrected data.")
    if approval := document.get("approved"):
        trial = " It was made as a trial." * bool(document.get("is_trial"))
        if document["is_official"]:
            return Standing(
                f"Official figure for {month}", f"Approved {_signed(approval)}{trial}", "official"
            )
        return Standing("Replaced", f"A later figure is the official one for {month}.", "unfit")
    if document["origin"] == "demo":
        return Standing("Demonstration", "The losses are generated, not real.", "open")
    if is_trial(document):
        return Standing("Trial", "It was made to try something out, and is not the bank’s figure.", "open")
    request = f"Approve {headline.capital} as the official figure for {month}, or send it back."
    return Standing("Not yet approved", "It is made from the bank’s accepted loss data.", "open", request)


def is_trial(document: Json) -> bool:
    """A run that comes without its standing is judged by what started it."""
    return document.get("is_trial", document["origin"] in ("run", "demo"))


def _changes(parts: Sequence[Json], amounts: Sequence[Decimal]) -> str:
    """As in "scenarios +248 million; insurance −70 million", without those that round to nothing."""
    return "; ".join(
        f"{cause_in_words(part)}\u00a0{'+' * (amount > 0)}{money(amount)}"
        for part, amount in zip(parts, amounts, strict=True)
        if amount
    )


def _build_up(document: Json, headline: Headline) -> str:
    if not (forward := document["details"].get("forward")):
        return ""
    first, *steps = forward["steps"]
    start = rounded(first["capital_at_risk"])
    changes = _changes(steps, apportioned([step["change"] for step in steps], headline.total - start))
    own = f"The bank’s own losses give {money(start, document['currency'])}."
    return f"{own} Then come {changes}." if changes else f"{own} The other evidence changes nothing."


def _sureness(document: Json, headline: Headline) -> Iterator[str]:
    """In a document before format 3, the interval surrounds the capital of the bank's own losses."""
    details, entity, currency = document["details"], document["entity"], document["currency"]
    uncertainty = details.get("uncertainty")
    if frozen := entity.get("frozen"):
        until = f", until {day(frozen['until'])}" if frozen["until"] else ""
        since = f"by {clipped(frozen['by'])} on {day(frozen['at'])}{until}" if frozen["by"] else "earlier"
        fresh = money(entity["refit"]["capital_at_risk"], currency)
        yield f"The model is held as it was frozen {since}. Fitted afresh, it would give {fresh}."
    if not (uncertainty and uncertainty["interval"]):
        yield "This run did not measure how sure the figure is."
        return
    is_the_figure = headline.centre == headline.capital_at_risk
    subject = (
        f"The {headline.centre}" if not is_the_figure or headline.centre != headline.capital else "The figure"
    )
    if not (is_the_figure or frozen or headline.centre == headline.internal):
        subject += " that one model of all the bank’s losses gives"
    confidence = level(uncertainty["interval"]["confidence"])
    yield f"{subject} is an estimate, with a {confidence} interval of {headline.interval}."
    if is_the_figure and any((details.get("forward") or {}).get(key) for key in ("scenarios", "judgements")):
        yield "That takes what the experts stated as right."
    without = next((each for each in uncertainty["sensitivities"] if each["losses"] == -1), None)
    if without and abs(without["change"] or 0) >= _MATERIAL:
        yield f"Without the largest loss it would be {money(without['capital'], currency, digits=2)}."
    # The challenger is a fresh fit to the bank's own losses as one pool, and compares only with that.
    if entity.get("challenger") and not frozen and details["settings"]["capital"]["figure"] == "top-down":
        second = money(entity["challenger"]["capital_at_risk"], currency, digits=2)
        basis = f" for the bank’s own losses, in place of {headline.internal}" if headline.internal else ""
        yield f"A second method gives {second}{basis}."


def _move(document: Json, now: Decimal) -> Move:
    """Against last month's figure. The causes are those of this run's movement, if that starts there."""
    details, currency, months = document["details"], document["currency"], document.get("timeline") or []
    movement = details.get("movement")
    last = document.get("since_last_month") or (months[-2] if months else None)
    if last:
        title, before, when = "Since last month", last["capital_at_risk"], f"at {day(last['as_of'])}"
        when += ", the official figure" * bool(last.get("is_official"))
        if _month_number(document["as_of"]) - _month_number(last["as_of"]) > 1:
            title = "Since the last month with a figure"
        if last["run_id"] != details["previous_run_id"] or not movement:
            movement = months[-1] if months and months[-2]["run_id"] == last["run_id"] else {}
    elif movement and not document.get("is_previous_withdrawn"):
        title, before, when = "Since the last run", movement["capital_before"], "in the last run"
    else:
        text = "There is no earlier month to compare with."
        return Move("Since last month", text, "Not compared", (), list(_decisions(document, {})))
    change, decisions = document["entity"]["capital_at_risk"] - before, list(_decisions(document, movement))
    if abs(change) <= _NO_CHANGE * before:
        return Move(title, f"The capital is as it was {when}.", "No change", (), decisions)
    start = rounded(before)
    shown, parts = now - start, movement.get("parts", ())
    direction, size = ("Up", "rose") if change > 0 else ("Down", "fell"), percent(abs(change) / (before or 1))
    text = f"The capital was {money(start, currency)} {when}, and {direction[1]} by "
    text += f"{money(abs(shown))} to {money(now)}" if shown else f"under {money(last_place(shown))}"
    if parts and (causes := _changes(parts, apportioned([part["change"] for part in parts], shown))):
        text += f": {causes}"
    brief = f"{direction[0]} {size}" if before else direction[0]
    main = cause_in_words(max(parts, key=lambda part: part["change"] * change)) if parts else ""
    return Move(
        title, f"{text}.", brief, list(_losses(document, movement.get("events", ()))), decisions, main
    )


def _month_number(date: str) -> int:
    return 12 * int(date[:4]) + int(date[5:7])


def _losses(document: Json, events: Sequence[Json]) -> Iterator[str]:
    """The few that changed most, without any that is small beside the first."""

    def size(event: Json) -> float:
        return abs(event["amount_after"] - event["amount_before"])

    currency, known = document["currency"], document["details"]["statistics"]["largest_events"]
    descriptions = {(each["file"], each["row"], each["date"]): each.get("description") for each in known}
    largest = sorted(events, key=size, reverse=True)[:_MOST_LOSSES]
    for event in (each for each in largest if size(each) >= 0.1 * size(largest[0])):
        before, after = (money(event[key], currency) for key in ("amount_before", "amount_after"))
        what = {"new_events": f"is new, at {after}", "left_window": f"no longer counts; it was {before}"}
        revised = (
            f"was revised from {before} to {after}"
            if event["amount_after"]
            else f"was removed; it was {before}"
        )
        name = clipped(event["event_id"]) if event["event_id"] else f"in row {event['row']}"
        description = descriptions.get((event["file"], event["row"], event["date"]))
        about = [f"“{clipped(description)}”"] * bool(description) + [clipped(event["business_line"])]
        yield f"Loss {name} of {day(event['date'])} ({', '.join(about)}) {what.get(event['cause'], revised)}."


def _decisions(document: Json, movement: Json) -> Iterator[str]:
    """What people did that bears on the figure."""
    changed = dict.fromkeys(map(setting_in_words, movement.get("changed_settings", ())))
    if changed:
        yield f"Changed: {'; '.join(list(changed)[:_MOST_DECISIONS])}{', and more' * (len(changed) > 3)}."
    overrides = [each for each in document.get("decisions", ()) if each["kind"] == "override"]
    for each in overrides[-1:]:
        signature = {"by": each["decided_by"], "at": each["decided_at"], "reason": each["reason"]}
        more = f" There {'was' if len(overrides) == 2 else 'were'} {len(overrides) - 1} more."
        yield f"Data that failed a check was let through {_signed(signature)}{more * bool(overrides[1:])}"


def _holders(named: Sequence[tuple[str, Json]], total: Decimal, most: int) -> list[Holder]:
    if len(named) < 2:
        return []
    rows = sorted(((name, each["capital_at_risk"]) for name, each in named), key=lambda row: -row[1])
    most = min(most, 1 + sum(capital >= _NEGLIGIBLE * float(total) for _, capital in rows))
    if is_pooled := len(rows) > most:
        rows[most - 1 :] = [(counted(len(rows) - most + 1, "other"), sum(row[1] for row in rows[most - 1 :]))]
    capitals = [capital for _, capital in rows]
    shares = [capital / (sum(capitals) or 1) for capital in capitals]
    columns = zip(rows, apportioned(capitals, total), shares, percents(shares, 0), strict=True)
    return [
        Holder(name, capital, share, text, is_pooled and place == most - 1)
        for place, ((name, _), capital, share, text) in enumerate(columns)
    ]


def _limits(document: Json) -> list[Json]:
    """The breached first, and then by the chance of a breach."""
    limits = (document["details"].get("limits") or {}).get("limits", ())
    return sorted(limits, key=lambda each: (not each["is_breached"], -each["breach_probability"]))


def _paths(document: Json) -> list[Json]:
    """Each with its `mean`, and its loss at the highest level that was projected as `bad`."""
    if not (study := document["details"].get("projections")):
        return []
    key = level_key(max(study["levels"]))
    paths: list[Json] = [
        {"name": path["name"], "mean": path["total"]["mean"], "bad": path["total"][key]}
        for path in study["paths"]
    ]
    return sorted(paths, key=lambda path: (path["name"] != "baseline", -path["bad"]))[:_MOST_PATHS]


def _breaches(document: Json) -> list[str]:
    names = [f"“{clipped(each['name'], 36)}”" for each in _limits(document) if each["is_breached"]]
    if not names[1:]:
        return [f"The limit {name} is breached. Decide what is to be done." for name in names]
    return [f"{len(names)} limits are breached, among them {names[0]}. Decide what is to be done."]


def _concerns(document: Json, warnings: Sequence[Finding]) -> tuple[list[str], list[Finding]]:
    """The weightiest warnings in plain words, and the others."""
    untold = [each for each in warnings if each.code not in _TOLD_ELSEWHERE]
    material = _MATERIAL * document["entity"]["capital_at_risk"]
    weighty = [each for each in untold if each.level == "major" or abs(each.effect or 0) > material]
    restated = "Losses have since been booked in a month that was approved. Decide whether to restate it."
    first = _breaches(document) + [restated] * bool(document.get("restatements"))
    texts = {each: warning_in_words(each, document) for each in weighty}
    shown = list(dict.fromkeys([*first, *texts.values()]))[:_MOST_CONCERNS]
    return shown, [each for each in untold if texts.get(each) not in shown]
