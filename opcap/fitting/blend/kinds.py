"""The kinds of member that a blend has, each with its prior weight and the priors on its parameters."""

import math
from dataclasses import dataclass

from opcap.fitting.blend.settings import BlendSettings
from opcap.fitting.parts import FitSpecification
from opcap.severity.registry import FAMILIES

#: The centre and the spread of a prior, in the coordinate in which the parameter is fitted.
Prior = tuple[float, float]
_FLAT: Prior = (0.0, math.inf)


@dataclass(frozen=True)
class MemberKind:
    """A family or a mixture of two on all the losses, or a family above each threshold of the ladder."""

    families: tuple[str, ...]
    weight: float
    #: One for each fitted parameter, in the families' order; a mixture's share comes last.
    priors: tuple[Prior, ...]
    is_tail: bool = False

    @property
    def name(self) -> str:
        return FitSpecification(self.families).name


def member_kinds(settings: BlendSettings) -> list[MemberKind]:
    """Those with a prior weight. Within a group, the weight goes mostly to the families in common use."""

    def near(typical: float, spreads: float = 1.0) -> Prior:
        return math.log(typical), spreads * settings.parameter_spread

    power, light, mixed = settings.power_weight, settings.light_weight, settings.mixture_weight
    pareto = MemberKind(("generalized_pareto",), 0.75 * power, (_FLAT, _FLAT))
    lognormal = MemberKind(("lognormal",), settings.lognormal_weight, (_FLAT, near(settings.lognormal_sigma)))
    weibull = MemberKind(("weibull",), light, (near(settings.weibull_shape, 1.25), _FLAT))
    # A mixture's priors keep each component wide, near the median loss, and of a fair share.
    component, share = (near(1, 4), near(1.4, 1.25)), near(1, 4)
    kinds = [
        pareto,
        MemberKind(("loglogistic",), 2 * power, (_FLAT, _FLAT)),
        MemberKind(("burr",), 0.75 * power, (near(1, 1.75), near(1.2, 2.25), _FLAT)),
        MemberKind(("dagum",), 0.15 * power, (_FLAT, near(1, 3), _FLAT)),
        MemberKind(("beta_prime",), 0.15 * power, (near(1, 3), _FLAT, _FLAT)),
        lognormal,
        weibull,
        MemberKind(("gamma",), 0.025 * light, (near(1, 3), _FLAT)),
        MemberKind(("inverse_gaussian",), 0.005 * light, (_FLAT, near(1, 4))),
        MemberKind(("lognormal", "lognormal"), mixed, (*component, *component, share)),
        MemberKind(("lognormal", "loglogistic"), mixed, (*component, near(1.5, 1.25), near(1, 7), share)),
        MemberKind(("lognormal", "weibull"), 0.1 * mixed, (*component, near(0.7, 1.25), near(1, 7), share)),
        *(
            MemberKind(
                kind.families, part * kind.weight * settings.threshold_weight, kind.priors, is_tail=True
            )
            for kind, part in ((pareto, 0.75), (lognormal, 0.75), (weibull, 0.15))
        ),
    ]
    listed = {kind.families for kind in kinds}
    kinds += [
        MemberKind(
            (name,),
            family.blend_weight,
            (_FLAT,) * sum(each.kind != "location" for each in family.parameters),
        )
        for name, family in FAMILIES.items()
        if (name,) not in listed
    ]
    return [kind for kind in kinds if kind.weight > 0]
