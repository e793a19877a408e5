"""What the report says of each cell, business line, event type and legal entity."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from opcap.core.formatting import fixed, money, percent, short
from opcap.core.scope import SCOPE_COLUMNS
from opcap.extracts.taxonomy import UNDIVIDED
from opcap.report.chart import Json
from opcap.report.wording import anchor

#: A share of the capital this many times the share of past losses, or this many times smaller, is explained.
_UNLIKE = 1.3
#: One loss, or one scenario, is named as a cause from this share of a part's losses, or of its capital.
_DOMINANT = 0.25
#: The labels of the cell that carries a scenario for all lines or all types.
_UNDIVIDED = {str(kind): label for kind, label in UNDIVIDED.items()}


@dataclass(frozen=True)
class PartOfBank:
    anchor: str
    name: str
    #: Its row of the allocation, with its capital, share and events.
    figures: Json
    #: Its entry in the study `each_cell`; empty if the run has none for it.
    portrait: Json
    #: Why it has its share, in a sentence.
    reason: str
    #: The scenarios, policies and judgements that touch it, each in a few words.
    influences: list[str]


def parts_of(document: Json) -> dict[str, list[PartOfBank]]:
    """By kind, the largest capital first. A lone cell, line or type is the bank, and has no part."""
    details = document["details"]
    allocation, portraits = details.get("allocation") or {}, details.get("each_cell") or {}
    booked = (details.get("statistics") or {}).get("by_cell", ())
    found: dict[str, list[PartOfBank]] = {kind: [] for kind in ("cell", *SCOPE_COLUMNS)}

    def add(
        kind: str, scope: Json, figures: Json, portrait: Json, total: float, reach: Sequence[Json]
    ) -> None:
        """`total` is the sum of its losses, and `reach` the scopes that an input must overlap to touch it."""
        reason, influences = (
            _reason(document, scope, figures, portrait, total),
            _influences(document, scope, reach),
        )
        name = " / ".join(scope.values())
        found[kind].append(
            PartOfBank(anchor(kind, *scope.values()), name, figures, portrait, reason, list(influences))
        )

    def total(scope: Json) -> float:
        return sum(cell["total"] for cell in booked if scope.items() <= cell.items())

    drawn = {tuple(_labels(each).values()): each for each in portraits.get("cells", ())}
    for cell in _if_several(allocation.get("cells", ())):
        scope = _labels(cell)
        add("cell", scope, cell, drawn.get(tuple(scope.values()), {}), total(scope), [scope])
    for kind in ("business_line", "event_type"):
        named = {each["name"]: each for each in portraits.get(f"{kind}s", ())}
        for group in _if_several(allocation.get(f"by_{kind}", ())):
            scope = {kind: group["label"]}
            add(kind, scope, group, named.get(group["label"], {}), total(scope), [scope])
    named = {each["name"]: each for each in portraits.get("legal_entities", ())}
    without_losses = [cell for cell in document["cells"] if not cell["events"]]
    for entity in (details.get("legal_entities") or {}).get("entities", ()):
        scope, portrait = {"legal_entity": entity["name"]}, named.get(entity["name"], {})
        reach = (
            [scope | _labels(cell) for cell in (*portrait["cells"], *without_losses)] if portrait else [scope]
        )
        add("legal_entity", scope, entity, portrait, entity["total"], reach)
    for parts in found.values():
        parts.sort(key=lambda part: -part.figures["capital_at_risk"])
    return found


def _if_several(rows: Sequence[Json]) -> Sequence[Json]:
    return rows if len(rows) > 1 else ()


def _labels(cell: Json) -> dict[str, str]:
    return {key: cell[key] for key in ("business_line", "event_type")}


def _reason(document: Json, scope: Json, figures: Json, portrait: Json, total: float) -> str:
    """Sets the part's share of the capital against its share of the past losses, and says why they differ."""
    share, forward = figures["share"], document["details"].get("forward") or {}
    holds, causes = f"It holds {percent(share)} of the capital", _stated_causes(forward, scope, figures)
    if not figures["events"]:
        return f"{holds} though it has had no loss, because of {causes or 'a scenario or a judgement'}."
    past = total / document["details"]["statistics"]["overall"]["total"]
    holds += f" with {percent(past)} of the past losses by amount"
    if causes and share > past:
        return f"{holds}, mainly because of {causes}."
    added = sum(step["change"] for step in forward.get("steps", ()) if step["cause"] == "scenarios")
    if added > document["entity"]["capital_at_risk"] / 2:
        where = "fall more on other parts" if share < past else "fall on it too"
        return f"{holds}, because the scenarios set most of the capital, and they {where}."
    largest = next(
        (loss["amount"] for loss in portrait.get("largest_losses", ())), portrait.get("largest", 0)
    )
    if largest > _DOMINANT * total and figures["events"] > 1:
        amount, of_total = money(largest, document["currency"]), percent(largest / total, 0)
        one_loss = f"one loss of {amount} is {of_total} of all it has lost"
        if share < past / _UNLIKE:
            return f"{holds}, because {one_loss}, and the model expects few more like it here."
        return f"{holds}, largely because {one_loss}."
    if share < past / _UNLIKE:
        return f"{holds}, because other parts are more likely to have the very large loss of a bad year."
    if share > past * _UNLIKE:
        return f"{holds}, because the model expects more of a bad year’s very large losses here."
    return f"{holds}, because it adds about as much to a bad year as to an ordinary one."


def _stated_causes(forward: Json, scope: Json, figures: Json) -> str:
    """The scenarios and judgements that are aimed at the part, and whose effect is of its capital's size."""

    def is_cause(stated: Json) -> bool:
        is_aimed = any((stated.get(key) or _UNDIVIDED.get(key)) == label for key, label in scope.items())
        change, capital = stated["capital_change"], figures["capital_at_risk"]
        is_of_its_size = _DOMINANT * capital < change < capital / _DOMINANT or not figures["events"]
        return is_aimed and _overlaps(stated, scope) and is_of_its_size

    names = [f"the scenario “{each['name']}”" for each in filter(is_cause, forward.get("scenarios", ()))]
    return " and ".join(names + ["a judgement"] * any(map(is_cause, forward.get("judgements", ()))))


def _influences(document: Json, scope: Json, reach: Sequence[Json]) -> Iterator[str]:
    forward = document["details"].get("forward") or {}

    def touches(stated: Json) -> bool:
        return scope.items() <= stated.items() or any(_overlaps(stated, each) for each in reach)

    def alone(change: float) -> str:
        return f"On its own it changes the bank’s capital by {'+' * (change > 0)}{money(change)}."

    for each in filter(touches, forward.get("scenarios", ())):
        yield f"Scenario “{each['name']}”. {alone(each['capital_change'])}"
    for policy in (forward.get("insurance") or {}).get("policies", ()):
        if any(map(touches, policy.get("scopes") or _scopes_in(policy["covers"], document))):
            yield f"Insurance policy “{policy['name']}”. {alone(-policy['relief'])}"
    scores = sorted(filter(touches, forward.get("environment", ())), key=lambda each: each["score"])
    if scores and scores[0]["score"] < scores[-1]["score"]:
        yield f"Control scores from {fixed(scores[0]['score'])} to {fixed(scores[-1]['score'])}."
    elif scores:
        number_by, size_by = (percent(scores[0][key] - 1, signed=True) for key in ("frequency", "severity"))
        effect = f"{number_by} on the number of losses and {size_by} on their size"
        yield f"A control score of {fixed(scores[0]['score'])}: {effect}."
    for row in filter(touches, document["details"]["settings"].get("cells") or ()):
        measured = (each for each in forward.get("judgements", ()) if _overlaps(each, _labels(row)))
        yield " ".join([_judgement(row), *(alone(each["capital_change"]) for each in measured)])


def _overlaps(stated: Json, scope: Json) -> bool:
    """Whether a loss could lie in both. A label that either side leaves open stands for all."""
    return all(_is_same(stated[key], label) for key, label in scope.items() if stated.get(key))


def _is_same(first: str, second: str) -> bool:
    return first.strip().casefold() == second.strip().casefold()


def _scopes_in(covers: str, document: Json) -> Iterator[Json]:
    """The scopes of a policy in a document of format 2, which gives only their titles."""
    titles = f"; {covers}; "
    if "; the entity; " in titles:
        yield {}
    for labels in map(_labels, document["cells"]):
        for scope in (labels, *({key: label} for key, label in labels.items())):
            if f"; {' / '.join(scope.values())}; " in titles:
                yield scope


def _judgement(row: Json) -> str:
    """A row of the setting `cells`."""

    def written(value: object) -> object:
        if isinstance(value, dict):
            return value.get("family") or "as stated"
        return short(value, 4) if isinstance(value, float) else value

    stated = ", ".join(
        f"{key.replace('_', ' ')} {written(value)}"
        for key, value in row.items()
        if value is not None and key not in ("business_line", "event_type", "reason")
    )
    reason = f" The reason given: “{row['reason']}”." if row.get("reason") else ""
    return f"Judgement on {row['business_line']} / {row['event_type']}: {stated}.{reason}"
