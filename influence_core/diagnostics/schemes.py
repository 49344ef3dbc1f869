"""The perturbation schemes of a fitted model, as users choose among them."""

from dataclasses import dataclass, replace

from influence_core.design.spelling import nearest
from influence_core.errors import ModelError
from influence_core.measures.local import SCHEMES
from influence_core.models.local.surface import PerturbationScheme
from influence_core.models.summary import ModelSummary

_INTERCEPT = "(Intercept)"


@dataclass(frozen=True)
class Scheme:
    key: str  # "response", "covariate:age", "random_variance:(Intercept)"
    label: str
    help: str
    levels: tuple[str, ...]  # the default first
    reason: str  # why it is unavailable, or ""
    any_level: bool  # also works for the values of any column

    @property
    def available(self) -> bool:
        return not self.reason

    def level_for(self, level: str | None) -> str:
        """`level` if the scheme works there, else the scheme's default."""
        if not self.available:
            raise ModelError(self.reason)
        return level if level and (self.any_level or level in self.levels) else self.levels[0]


def schemes(model: ModelSummary) -> tuple[Scheme, ...]:
    """Every scheme, with the reason where it is unavailable. The first available is the default."""
    return tuple(describe(offer) for offer in _offers(model))


def find_scheme(model: ModelSummary, key: str) -> Scheme:
    """The available scheme that `key` spells; otherwise an error that says why not."""
    return replace(describe(find_offer(model, key)), key=key)


def find_offer(model: ModelSummary, key: str) -> PerturbationScheme:
    offers = {offer.key: offer for offer in _offers(model)}
    usable = [name for name, offer in offers.items() if not offer.reason]
    advice = f" Choose from: {', '.join(usable)}." if usable else ""
    kind, _, target = (part.strip() for part in str(key).partition(":"))
    offer = offers.get(key) or _spelt_otherwise(offers, kind, target.strip("`"))
    if offer is None and kind in offers and offers[kind].reason:
        offer = offers[kind]
    if offer is None:
        near = nearest(str(key), usable)
        hint = f" Did you mean '{near[0]}'?" if near else ""
        raise ModelError(f"This model has no perturbation scheme '{key}'.{hint}{advice}")
    if offer.reason:
        raise ModelError(offer.reason + advice)
    return offer


def describe(offer: PerturbationScheme) -> Scheme:
    text = SCHEMES[offer.kind]
    label, help_text = text.label, text.help
    if offer.target and text.targeted:
        name = "intercept" if offer.target == _INTERCEPT else offer.target
        label, help_text = text.targeted.label.format(name), text.targeted.help.format(name)
    return Scheme(offer.key, label, help_text, offer.levels, offer.reason, offer.any_level)


def _offers(model: ModelSummary) -> list[PerturbationScheme]:
    perturbations = model.perturbations()
    return [
        offer
        for kind in SCHEMES
        for offer in [offer for offer in perturbations.offers if offer.kind == kind]
        or [PerturbationScheme(kind, reason=perturbations.reason)]
    ]


def _spelt_otherwise(
    offers: dict[str, PerturbationScheme], kind: str, target: str
) -> PerturbationScheme | None:
    """Allow `Intercept` or `1`, and a grouping factor as the term or after a bar."""
    if f"{kind}:{target}" in offers or kind != "random_variance":
        return offers.get(f"{kind}:{target}" if target else kind)
    if target.startswith("(") and target.endswith(")") and "|" in target:
        target = target[1:-1]
    effect, _, level = (part.strip() for part in target.partition("|"))
    if effect.lower() in ("1", "intercept", "(intercept)"):
        effect = _INTERCEPT
    offer = offers.get(f"{kind}:{effect}")
    if offer is None and not level:
        offer, level = offers.get(kind), effect
    if offer is None or offer.reason or not level:
        return offer
    return PerturbationScheme(kind, (level,), offer.target) if level in offer.levels else None
