"""A question about the fixed effects, in words and as a matrix."""

import json
from dataclasses import astuple, dataclass

from influence_core.arrays import Floats
from influence_core.errors import ModelError

COEFFICIENT, TERM, CONTRAST, PAIR = "coefficient", "term", "contrast", "pair"
TERM_II, RATIO = "term_ii", "likelihood_ratio"  # a plain TERM has its type III test
KINDS = (COEFFICIENT, TERM, CONTRAST, PAIR, TERM_II, RATIO)
AGAINST = "likelihood ratio against "
WHOLE = " (whole term)"  # follows a term's name where one of its coefficients has the same


def joint_subject(name: str) -> str:
    """'the term x', for the name of a test that has no estimate."""
    return f"the {name}" if name.startswith(AGAINST) else f"the term {name.removesuffix(WHOLE)}"


class NotEstimable(ModelError):
    """The rows in use do not determine what a hypothesis is about."""


@dataclass(frozen=True)
class Hypothesis:
    """One test. It holds only text, so the same question can be put to any what-if of a model."""

    kind: str
    text: str  # a coefficient, a term, "b2 - b1", a reduced model, or a pair's family: "A | B"
    pair: str = ""  # which one of the family: "a1 - a2", or "a1 - a2 | b1"
    slope: str = ""  # for a pair of slopes, their predictor

    @property
    def is_term(self) -> bool:
        """A term or a likelihood ratio has a test, but no single estimate and so no sign."""
        return self.kind in (TERM, TERM_II, RATIO)

    @property
    def name(self) -> str:
        """For a sentence or a heading, where a pair's own label would not say enough."""
        if self.kind == RATIO:
            return AGAINST + self.text
        if self.kind == TERM_II:
            return f"{self.text} (type II)"
        if self.kind != PAIR:
            return self.text
        factor, _, within = (part.strip() for part in self.text.partition("|"))
        levels, _, at = self.pair.rpartition(" | ") if within else (self.pair, "", "")
        details = [
            "" if levels.startswith(factor) else factor,  # numbered levels carry its name
            self.slope and f"slopes of {self.slope}",
            within and f"at {within} = {at}",
        ]
        told = ", ".join(filter(None, details))
        return f"{levels} ({told})" if told else levels

    @property
    def selectors(self) -> dict[str, str]:
        """The keywords of the Python API that ask for it."""
        if self.kind == TERM_II:
            return {TERM: self.text, "anova": "II"}
        found = {{PAIR: "pairs", RATIO: "against"}.get(self.kind, self.kind): self.text}
        return found | {key: text for key in ("slope", "pair") if (text := getattr(self, key))}

    @property
    def key(self) -> str:
        """For an address or a job."""
        parts = astuple(self)[: 4 if self.slope else 3 if self.pair else 2]
        return json.dumps(parts, ensure_ascii=False, separators=(",", ":"))

    @classmethod
    def from_key(cls, key: str) -> "Hypothesis":
        try:
            parts = json.loads(key)
        except (ValueError, RecursionError):
            parts = None
        texts = isinstance(parts, list) and all(isinstance(part, str) for part in parts)
        if not (texts and 2 <= len(parts) <= 4 and parts[0] in KINDS):
            raise ModelError("The link names a test that cannot be read. Choose the test again.")
        return cls(*parts)

    @classmethod
    def of(cls, asked: "Hypothesis | str") -> "Hypothesis":
        """A bare name is that of a coefficient."""
        return asked if isinstance(asked, Hypothesis) else cls(COEFFICIENT, asked)


@dataclass(frozen=True)
class Linear:
    """The hypothesis Lβ + shift = 0, in the columns of one design."""

    matrix: Floats  # (q, p) of full row rank; q is 1 unless `joint`
    joint: bool = False  # tested by F or χ², even if q is 1
    shift: float | Floats = 0.0  # the constant in a contrast such as "b2 - 1"; (q,) from an offset
    means: int = 0  # for a pair: how many are compared in its family, for Tukey's adjustment
