"""Which units matter and which are unusual, in a few plain sentences; and their statuses."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from influence_core.arrays import Floats, Ints, Mask
from influence_core.deletion.outcome import Deletion
from influence_core.deletion.statuses import Concern
from influence_core.design.matrix import INTERCEPT
from influence_core.design.units import Units
from influence_core.design.wording import any_one_of, counted, noun, plural, singular, uncapitalised
from influence_core.diagnostics.screening import ALPHA, PULL, SLOPE, SPREAD
from influence_core.diagnostics.sentences import Part, Sentence, joined, mention, naming, sentence
from influence_core.diagnostics.verdict import (
    MATTERS_FROM,
    Verdict,
    beta_distances,
    largest_first,
)
from influence_core.formatting import number
from influence_core.inference.parameter_titles import shown_effect
from influence_core.inference.titles import shown_name
from influence_core.models.results import Estimates, is_variance

_DETAILED, _REASONS, _TEXTS = 2, 3, 3  # how many of each get words of their own
_FEW, _EXTREME = 5, 3  # of more than a few units, only the most extreme are named
_IN_GENERAL = {
    Concern.ROUGH: "an approximation is rough or missing",
    Concern.VARIANCE_LOST: "a variance or other parameter cannot be estimated",
    Concern.COEFFICIENT_LOST: "a coefficient cannot be estimated",
    Concern.OTHER_PEAK: "the likelihood may have a higher peak than the one that was found",
    Concern.NO_FIT: "the model cannot be fitted",
    Concern.INFINITE: "an estimate is infinite",
}
_WITHOUT_IT = "Without it"
_JUDGED = f", judged at the {ALPHA:.0%} level against data simulated from the model"


@dataclass(frozen=True)
class Summary:
    estimates: Estimates
    units: Units
    deletion: Deletion
    measures: pd.DataFrame
    exact: bool  # for every unit
    verdict: Verdict | None  # None until it is known
    focus: tuple[str, ...] = ()  # the coefficients to cite, if the user has marked any

    @cached_property
    def distances(self) -> Floats:
        return beta_distances(self.measures)

    @cached_property
    def matters(self) -> Ints:
        infinite = self.deletion.concerns == Concern.INFINITE
        return largest_first(self.distances, infinite | (self.distances >= MATTERS_FROM))

    @cached_property
    def _unknown(self) -> Mask:
        """Units that may or may not matter."""
        unknown = np.isnan(self.distances) | (self.deletion.concerns == Concern.OTHER_PEAK)
        unknown[self.matters] = False
        return unknown & bool(len(self.estimates.beta))

    @property
    def sentences(self) -> list[Sentence]:
        """Which units matter and how, and then which are unusual."""
        # That no unit matters would mislead, if read before the coefficients that are lost.
        lost = [] if len(self.matters) else self._statuses(Concern.COEFFICIENT_LOST)
        verdict = self.verdict
        if self._is_calm and verdict and verdict.unusual is not None and not verdict.unusual:
            return [*lost, sentence(f"{self.tally}."), *self._at_most(), *self._so_far()]
        unusual = self._unusual(verdict) if verdict else []
        return [*lost, *self._matter(), *unusual, *self._so_far()]

    @property
    def _is_calm(self) -> bool:
        return not len(self.matters) and not self._unknown.any()

    @property
    def tally(self) -> str:
        """How many units matter and how many are unusual, as far as that is known, in a clause."""
        count, level = len(self.matters), self.units.level
        some = counted(count, level) if count else f"no {singular(level)}"
        words = f"{self._caveat}{some} matter{'s' * (count <= 1)}"
        if not count and not self._is_calm:
            words = f"{some} is known to matter"
        if self.verdict is None or self.verdict.unusual is None:
            return words
        unusual = len(self.verdict.unusual)
        some = f"{'at least ' * (unusual > _FEW)}{unusual:,}" if unusual else "none"
        return f"{words}, and {some} {'are' if unusual > 1 else 'is'} unusual"

    def remarks(self, least: Concern = Concern.ROUGH) -> list[Sentence]:
        """Every kind of status from the `least` up, the gravest first, with its units."""
        kinds = map(Concern, np.unique(self.deletion.concerns)[::-1].tolist())
        return [words for concern in kinds if concern >= least for words in self._statuses(concern)]

    def _statuses(self, concern: Concern) -> list[Sentence]:
        having = self.deletion.concerns == concern
        affected = largest_first(np.nan_to_num(self.distances, nan=np.inf), having)
        # A unit's gravest sentence comes first; the table has the others.
        texts = np.array([t.split(f" {_WITHOUT_IT}")[0] for t in self.deletion.status[affected]])
        if len(distinct := dict.fromkeys(texts.tolist())) > _TEXTS:
            general = f"{_WITHOUT_IT}, {_IN_GENERAL[concern]}; see each one's status."
            return [self._status(affected, general)]
        return [self._status(affected[texts == text], text) for text in distinct]

    @cached_property
    def _loses_coefficients(self) -> bool:
        return bool((self.deletion.concerns == Concern.COEFFICIENT_LOST).any())

    @property
    def _caveat(self) -> str:
        """For a claim about the units that matter, or that none does."""
        settled = self.settled[self.matters] if len(self.matters) else self.settled
        rough = (
            "with some values still approximate, " if settled.any() else "by the approximations, "
        )
        remaining = self._loses_coefficients and not len(self.matters)
        return rough * (not settled.all()) + "for the coefficients that remain, " * remaining

    @cached_property
    def settled(self) -> Mask:
        """(U,) the units whose values are exact."""
        settled = self.deletion.settled
        return np.full(len(self.units), self.exact) if settled is None else settled

    def _so_far(self) -> list[Sentence]:
        if self.deletion.settled is None:
            return []
        done, every = int(self.settled.sum()), counted(len(self.units), self.units.level)
        return [sentence(f"The values are exact for {done:,} of the {every}.")]

    def _naming(self, positions: Ints | list[int]) -> list[Part]:
        return naming(self.units.level, self.units.labels[positions].tolist())

    def _mention(self, unit: int) -> Part:
        return mention(self.units.level, self.units.labels[unit])

    def _status(self, positions: Ints, text: str) -> Sentence:
        if not text.startswith(_WITHOUT_IT):
            return sentence(self._naming(positions), f": {uncapitalised(text)}")
        rest = text.removeprefix(_WITHOUT_IT).lstrip(", ")
        lead = f"Without {any_one_of(len(positions))}"
        return sentence(lead, self._naming(positions), f", {rest}")

    def _matter(self) -> list[Sentence]:
        level, matters, unknown = self.units.level, self.matters, np.flatnonzero(self._unknown)
        if not len(self.estimates.beta):
            return [sentence("The model has no fixed effects, so none can depend on a unit.")]
        if len(unknown) == len(self.units):
            pending = "is not known" if self.exact else "takes the exact deletions to tell"
            return [sentence(f"Whether any {singular(level)} matters {pending}.")]
        found = []
        if len(matters) == 1:
            lead = [self._caveat, *self._naming(matters), " matters: without it, "]
            found = [sentence([part for part in lead if part], self._effect(matters[0]), ".")]
        elif len(matters) > _FEW:
            some = f"{self._caveat}{len(matters):,} of the {counted(len(self.units), level)}"
            why = "moves some combination of the fixed effects by a standard error or more"
            found = [
                sentence(f"{some} matter: leaving out any one of them {why}."),
                sentence("The largest moves are those of ", self._naming(matters[:_EXTREME]), "."),
            ]
        elif len(matters):
            each = "either" if len(matters) == 2 else "any one of them"
            why = (
                f" matter: leaving out {each} moves the fixed effects by a standard error or more."
            )
            found = [
                sentence([part for part in (self._caveat, *self._naming(matters)) if part], why)
            ]
            found += [
                sentence("Without ", self._mention(unit), ", ", self._effect(unit), ".")
                for unit in matters[:_DETAILED]
            ]
        if len(unknown):
            verb = "matters" if len(unknown) == 1 else "matter"
            yet = "" if self.settled[unknown].all() else " yet"
            found.append(sentence("Whether ", self._naming(unknown), f" {verb} is not known{yet}."))
        if not len(matters):
            other = "other " * bool(len(unknown))
            none = f"no {other}{singular(level)}"
            partial = self.deletion.settled is not None
            claim = f"{none} appears to matter." if partial else f"{self._caveat}{none} matters."
            found.append(sentence(claim))
            found += self._at_most(other)
        return found

    def _at_most(self, other: str = "") -> list[Sentence]:
        if not len(self.estimates.beta):
            return []
        top = int(np.argmax(np.where(self._unknown, -np.inf, np.abs(self.distances))))
        move = math.sqrt(abs(self.distances[top]))
        if not self.exact:  # an approximation is no bound
            size = f"{move:.2f}" if move >= 0.01 else "less than 0.01"
            about = "about " * bool(move >= 0.01 and not self.settled[top])
            lead = f"The largest move found in the fixed effects is {about}{size} standard errors ("
            return [sentence(lead, self._mention(top), ").")]
        # Rounded up, so that it is a bound.
        digits = 2 if move >= 0.01 or not move else min(1 - math.floor(math.log10(move)), 6)
        bound = f"{math.ceil(move * 10**digits - 1e-9) / 10**digits:.{digits}f}"
        moved = "those that remain" if self._loses_coefficients else "the fixed effects"
        lead = f"Leaving out any {other or 'one '}{noun(self.units.level)} moves {moved}"
        amount = (
            "less than one standard error"
            if bound == "1.00"
            else f"at most {bound} standard errors"
        )
        return [sentence(f"{lead} by {amount} (", self._mention(top), ").")]

    def _effect(self, unit: int) -> str:
        """What leaving a unit out does, told by the coefficient that it moves furthest."""
        full, without = self.estimates, self.deletion.beta[unit]
        with np.errstate(invalid="ignore", divide="ignore"):
            moves = np.nan_to_num(np.abs(without - full.beta) / full.errors, nan=-1, posinf=1e300)
        names = np.array(full.beta_names)
        moves[names == INTERCEPT] *= 0.3  # it is seldom the finding
        cited = np.isin(names, self.focus or names) | np.isinf(without)
        j = int(np.argmax(np.where(cited, moves, -2)))
        name = "the intercept" if full.beta_names[j] == INTERCEPT else shown_name(names[j])
        before = number(full.beta[j])
        if np.isinf(without[j]):
            return f"{name} goes from {before} to {'minus ' * bool(without[j] < 0)}infinity"
        if not np.isfinite(self.distances[unit]):
            return "an estimate is infinite"
        about = "" if self.settled[unit] else "about "
        whole = f"move by {about}{math.sqrt(self.distances[unit]):.2f} standard errors"
        if moves[j] < 0:
            return f"the fixed effects that can still be estimated {whole}"
        after = number(without[j] if abs(without[j]) > 1e-9 * full.errors[j] else 0)
        return f"{name} goes from {before} to {after}, and the fixed effects {whole}"

    def _unusual(self, verdict: Verdict) -> list[Sentence]:
        level = self.units.level
        if verdict.unusual is None:
            return [sentence(f"These {plural(level)} cannot be checked for unusual ones.")]
        if not verdict.unusual:
            return [sentence(f"No {singular(level)} is unusual.")]
        found = (self._many if len(verdict.unusual) > _FEW else self._few)(verdict.unusual)
        if verdict.together >= MATTERS_FROM:
            move = f"{math.sqrt(verdict.together):.2f} standard errors"
            every = "them" if len(verdict.unusual) <= _FEW else f"all {len(verdict.unusual):,}"
            found.append(
                sentence(f"Leaving {every} out together moves the fixed effects by {move}.")
            )
        return [*found, *self._on_variances(verdict)]

    def _many(self, unusual: Mapping[int, str]) -> list[Sentence]:
        """'At least', since the search stops after a few rounds, or at half of the units."""
        some = f"{len(unusual):,} of the {counted(len(self.units), self.units.level)}"
        return [
            sentence(f"The model does not suit these data: at least {some} are unusual{_JUDGED}."),
            sentence("The most extreme are ", self._naming(list(unusual)[:_EXTREME]), "."),
        ]

    def _few(self, unusual: Mapping[int, str]) -> list[Sentence]:
        by_reason: dict[str, list[int]] = {}
        for unit, reason in unusual.items():
            by_reason.setdefault(reason, []).append(unit)
        kinds = list(by_reason.items())
        items: list[list[Part]] = []
        for reason, positions in kinds[:_REASONS]:
            one = len(positions) == 1
            verb = "" if items else f" {'is' if one else 'are'} unusual"
            items.append([*self._naming(positions), f"{verb} in {in_what(reason, one)}"])
        if rest := [unit for _, positions in kinds[_REASONS:] for unit in positions]:
            items.append([*self._naming(rest), " in other ways"])
        return [sentence(joined(items, ", ", ", and "), f"{_JUDGED}.")]

    def _on_variances(self, verdict: Verdict) -> list[Sentence]:
        """An unusual unit often acts on the standard errors instead of on the estimates."""
        if "cook_theta_actual" not in self.measures or not verdict.unusual:
            return []
        positions = np.array(list(verdict.unusual))
        distances = np.nan_to_num(self.measures["cook_theta_actual"].to_numpy(float)[positions])
        if distances.max() < MATTERS_FROM:
            return []
        unit, move = self._mention(positions[distances.argmax()]), math.sqrt(distances.max())
        what = "variance moves" if len(self.estimates.theta) == 1 else "variances move"
        if not all(map(is_variance, self.estimates.theta_names)):
            what = "parameters beside the fixed effects (θ) move"
        return [sentence("Without ", unit, f", the {what} by {move:.2f} standard errors.")]


def shown_reason(reason: str) -> str:
    """Why a unit is unusual, in the words in use."""
    return SLOPE + shown_effect(reason.removeprefix(SLOPE)) if reason.startswith(SLOPE) else reason


def in_what(reason: str, one: bool = True) -> str:
    """'its slope for Days', 'how far their rows lie from the fit'."""
    their = "its" if one else "their"
    if reason == SPREAD:
        return f"how far {their} rows lie from the fit"
    first, space, rest = shown_reason(reason).partition(" ")
    return f"{their} {first}{'s' * (not one and reason != PULL)}{space}{rest}"
