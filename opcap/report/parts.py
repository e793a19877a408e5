"""What the report says of each cell, business line, event type and legal entity."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from opcap.core.formatting import fixed, money, number, percent
from opcap.report.chart import Json
from opcap.report.wording import anchor

#: A share of the capital this many times the share of past losses, or this many times smaller, is explained.
_UNLIKE = 1.3
#: One loss, or one scenario, is named as a cause from this share of a part's losses, or of its capital.
_DOMINANT = 0.25
_WHOLE_BANK = ("the bank", "the entity")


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

    def part(
        kind: str, labels: Sequence[str], figures: Json, portrait: Json, cells: Sequence[Json]
    ) -> PartOfBank:
        """`cells` are those in which it has losses, each with their `total`."""
        scope = dict(zip(("business_line", "event_type") if kind == "cell" else (kind,), labels, strict=True))
        scopes = [scope | _labels(cell) for cell in cells] if kind == "legal_entity" else [scope]
        reason = _reason(document, figures, portrait, sum(cell["total"] for cell in cells), scope)
        influences = list(dict.fromkeys(_influences(document, scopes or [scope])))
        return PartOfBank(anchor(kind, *labels), " / ".join(labels), figures, portrait, reason, influences)

    booked = (details.get("statistics") or {}).get("by_cell", ())
    found: dict[str, list[PartOfBank]] = {
        "cell": [],
        "business_line": [],
        "event_type": [],
        "legal_entity": [],
    }
    drawn = {tuple(_labels(each).values()): each for each in portraits.get("cells", ())}
    for cell in _if_several(allocation.get("cells", ())):
        labels, own = (
            tuple(_labels(cell).values()),
            [each for each in booked if _labels(each) == _labels(cell)],
        )
        found["cell"].append(part("cell", labels, cell, drawn.get(labels, {}), own))
    for kind in ("business_line", "event_type"):
        named = {each["name"]: each for each in portraits.get(f"{kind}s", ())}
        for group in _if_several(allocation.get(f"by_{kind}", ())):
            own = [each for each in booked if each[kind] == group["label"]]
            found[kind].append(part(kind, [group["label"]], group, named.get(group["label"], {}), own))
    named = {each["name"]: each for each in portraits.get("legal_entities", ())}
    for entity in (details.get("legal_entities") or {}).get("entities", ()):
        portrait = named.get(entity["name"], {})
        own = portrait.get("cells") or [entity | {"business_line": None, "event_type": None}]
        found["legal_entity"].append(part("legal_entity", [entity["name"]], entity, portrait, own))
    return {
        kind: sorted(each, key=lambda part: -part.figures["capital_at_risk"]) for kind, each in found.items()
    }


def _if_several(rows: Sequence[Json]) -> Sequence[Json]:
    return rows if len(rows) > 1 else ()


def _labels(cell: Json) -> dict[str, str]:
    return {key: cell[key] for key in ("business_line", "event_type")}


def _reason(document: Json, figures: Json, portrait: Json, total: float, scope: Json) -> str:
    holds = f"It holds {percent(figures['share'])} of the capital"
    scenarios = [
        each
        for each in (document["details"].get("forward") or {}).get("scenarios", ())
        if all(each.get(key) in (label, None) for key, label in scope.items())
        and any(each.get(key) for key in scope)
        and _DOMINANT * each["capital_change"]
        < figures["capital_at_risk"]
        < each["capital_change"] / _DOMINANT
    ]
    names = " and ".join(f"“{each['name']}”" for each in scenarios)
    if not figures["events"]:
        cause = f"the scenario {names}" if names else "a scenario or a judgement"
        return f"{holds} though it has had no loss, because of {cause}."
    overall, currency = document["details"]["statistics"]["overall"], document["currency"]
    past = total / overall["total"]
    holds += f" with {percent(past)} of the past losses by amount"
    if names and figures["share"] > past:
        return f"{holds}, mainly because of the scenario {names}."
    if figures["share"] < past / _UNLIKE:
        return f"{holds}, because other parts are more likely to have the very large loss of a bad year."
    largest = next(
        (loss["amount"] for loss in portrait.get("largest_losses", ())), portrait.get("largest", 0)
    )
    if largest > _DOMINANT * total and figures["events"] > 1:
        one = f"one loss of {money(largest, currency)} is {percent(largest / total, 0)} of all it has lost"
        return f"{holds}, largely because {one}."
    if figures["share"] > past * _UNLIKE:
        return f"{holds}, because the model expects more of a bad year’s very large losses here."
    return f"{holds}, because it adds about as much to a bad year as to an ordinary one."


def _influences(document: Json, scopes: Sequence[Json]) -> Iterator[str]:
    details = document["details"]
    forward = details.get("forward") or {}

    def touches(stated: Json) -> bool:
        """A label that either side leaves open stands for all."""
        return any(
            all(
                not (label and stated.get(key)) or _is_same(stated[key], label)
                for key, label in scope.items()
            )
            for scope in scopes
        )

    for each in filter(touches, forward.get("scenarios", ())):
        change = money(each["capital_change"], document["currency"])
        yield f"Scenario “{each['name']}”, which alone would change the bank’s capital by {change}."
    for policy in (forward.get("insurance") or {}).get("policies", ()):
        if any(map(touches, policy.get("scopes") or _scopes_in(policy["covers"], document))):
            relief = money(policy["relief"], document["currency"])
            yield f"Insurance policy “{policy['name']}”, which alone would relieve the bank of {relief}."
    scores = list(filter(touches, forward.get("environment", ())))
    if scores[1:]:
        yield f"Control scores in {len(scores)} of its cells."
    elif scores:
        number_by, size_by = (percent(scores[0][key] - 1, signed=True) for key in ("frequency", "severity"))
        effect = f"{number_by} on the number of losses and {size_by} on their size"
        yield f"A control score of {fixed(scores[0]['score'])}: {effect}."
    yield from map(_judgement, filter(touches, details["settings"].get("cells") or ()))


def _is_same(first: str, second: str) -> bool:
    return first.strip().casefold() == second.strip().casefold()


def _scopes_in(covers: str, document: Json) -> Iterator[Json]:
    """The scopes of a policy that gives only their titles, joined by semicolons."""
    titles = f"; {covers}; "
    if any(f"; {title}; " in titles for title in _WHOLE_BANK):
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
        return number(value, 4) if isinstance(value, float) else value

    stated = ", ".join(
        f"{key.replace('_', ' ')} {written(value)}"
        for key, value in row.items()
        if value is not None and key not in ("business_line", "event_type", "reason")
    )
    reason = f" Reason: {row['reason']}" if row.get("reason") else ""
    return f"Judgement on {row['business_line']} / {row['event_type']}: {stated}.{reason}"
