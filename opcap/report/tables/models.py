"""The severities and the frequencies that were fitted."""

from functools import partial

from opcap.core.formatting import fixed, number, p_value, percent
from opcap.report.chart import Json
from opcap.report.tables import Column, Table
from opcap.report.wording import candidate_name, member_names, model_parts, name, sentence

_score = partial(fixed, decimals=1)
_TESTS = (
    Column("KS p", "ks_p", p_value),
    Column("AD p", "ad_p", p_value),
    Column("Upper-tail AD p", "upper_ad_p", p_value),
)
_CHI_SQUARE = Column("χ² p", "chi_square_p", p_value)
_LIKELIHOOD = Column("Log-likelihood", "log_likelihood", _score)


def severities(severity: Json) -> list[Table]:
    """How the severity was found, by whichever method."""
    if severity["stage"] == "blend":
        return [members(severity), blend_tests(severity), priors(severity)]
    return [candidates(severity)]


def members(severity: Json) -> Table:
    def parameters(member: Json) -> str:
        model = member["model"]["tail"] if member["threshold"] else member["model"]
        parts = list(model_parts(model))
        return ". ".join(f"{part}: {text}" if parts[1:] else text for part, text in parts if text)

    listed = severity["candidates"][1:]
    rows = [each | {"label": label} for each, label in zip(listed, member_names(listed), strict=True)]
    columns = [
        Column("Member", "label", remark=parameters),
        Column("Weight", "weight", percent),
        Column("Capital", "capital", number),
        Column("Tail shape ξ", "tail_shape", fixed),
        *_TESTS,
    ]
    return Table(
        "The blend and its members", columns, rows, "A tail is tested above its threshold.", shown=10
    )


def blend_tests(severity: Json) -> Table:
    verdict = Column("Verdict", lambda blend: "Passed" if blend["passed"] else "Rejected")
    return Table(
        "Tests of the blend",
        [
            Column("Model", candidate_name),
            Column("Tail shape ξ", "tail_shape", fixed),
            *_TESTS,
            _CHI_SQUARE,
            verdict,
        ],
        [severity["candidates"][0] | {"is_chosen": False}],
        "KS is Kolmogorov–Smirnov, and AD is Anderson–Darling. The p-values make no allowance for the "
        "fitting, so they are upper limits.",
    )


def priors(severity: Json) -> Table:
    own = {"name": "With the priors", "capital": severity["candidates"][0]["capital"], "is_chosen": True}
    columns = [
        Column("Blend", "name"),
        Column("Capital", "capital", number),
        Column("Change", "change", partial(percent, signed=True)),
    ]
    return Table("What the priors contribute", columns, [own, *severity["priors"]])


def candidates(severity: Json) -> Table:
    """The chosen severity, then those that passed, then the rejected, then those that have no fit."""
    unfitted = [
        each | {"threshold": None, "reason": f"Not fitted. {each['reason']}"} for each in severity["unfitted"]
    ]
    columns = [
        Column("Model", candidate_name, remark="reason"),
        Column("Capital", "capital", number),
        *_TESTS,
        _CHI_SQUARE,
        _LIKELIHOOD,
        *(Column(heading, heading.lower(), _score) for heading in ("AIC", "AICc", "BIC")),
    ]
    passed = 1 + sum(each["passed"] for each in severity["candidates"][1:])
    return Table("Severity candidates", columns, [*severity["candidates"], *unfitted], shown=max(passed, 5))


def frequencies(frequency: Json) -> Table:
    def parameters(candidate: Json) -> str:
        stated = {
            key: value for key, value in (candidate["model"] or {}).items() if key != "periods_per_year"
        }
        return next(model_parts(stated))[1] if stated else ""

    columns = [
        Column("Family", lambda each: sentence(name(each["family"])), remark="reason"),
        Column("Parameters", parameters),
        Column("AD p", "ad_p", p_value),
        _CHI_SQUARE,
        _LIKELIHOOD,
        Column("AIC", "aic", _score),
        Column("BIC", "bic", _score),
    ]
    rows = [
        each | {"is_chosen": each["family"] == frequency["chosen"]["family"]}
        for each in frequency["candidates"]
    ]
    return Table(f"Frequency candidates, per {frequency['period']}", columns, rows)


def count_moments(frequency: Json) -> Table:
    laws = [
        ("Observed", frequency),
        *((sentence(name(law["family"])), law) for law in frequency["candidates"]),
    ]
    columns = [
        Column("Counts", "label"),
        Column("Mean", "mean", partial(number, digits=4)),
        Column("Variance", "variance", partial(number, digits=4)),
        Column("Skewness", "skewness", partial(fixed, decimals=3)),
        Column("Kurtosis", "kurtosis", partial(fixed, decimals=3)),
    ]
    rows = [each["moments"] | {"label": label} for label, each in laws if each.get("moments")]
    return Table(f"Moments of the count per {frequency['period']}", columns, rows)
