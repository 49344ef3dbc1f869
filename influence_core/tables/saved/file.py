"""Find the fitted models in an R file, and read the table of any one."""

from collections.abc import Callable, Iterator
from contextlib import suppress

from influence_core.errors import DataError, InfluenceError, ModelError
from influence_core.tables import r_files
from influence_core.tables.options import ReadOptions, unknown
from influence_core.tables.r_stream import RObject
from influence_core.tables.raw import Raw
from influence_core.tables.saved import metafor, mixed, nlme, regression
from influence_core.tables.saved.model import SavedModel, unavailable
from influence_core.tables.saved.objects import R, quoted
from influence_core.tables.saved.table import Source, row_names, table_of

SINGLE = "model"  # the name of a model that was saved by itself
_DEPTH, _MOST = 4, 1000  # of lists within lists, and of models
# By the first class only, since a subclass such as gam is another model.
_READERS: dict[str, Callable[[R], SavedModel]] = {
    **dict.fromkeys(("lmerMod", "glmerMod", "nlmerMod"), mixed.mer_mod),
    **dict.fromkeys(("lmerModLmerTest", "merModLmerTest"), mixed.mer_mod),
    **dict.fromkeys(("clm", "clmm"), mixed.ordinal),
    **{"mixed": mixed.afex, "glmmTMB": mixed.glmm_tmb, "mmrm": mixed.mmrm},
    **dict.fromkeys(("lme", "gls"), nlme.nlme),
    **dict.fromkeys(("lm", "aov", "glm", "negbin"), regression.regression),
    **dict.fromkeys(("rlm", "lmrob", "glmrob", "rlmerMod"), regression.robust),
    **dict.fromkeys(("brmsfit", "stanreg"), regression.bayesian),
    "geeglm": regression.gee,
}
_AS_MIXED = "Fit it with lmer, with a random intercept for each stratum, and save that."
# Models that do not look like one, or that have a remedy.
_OTHERS = {
    **dict.fromkeys(("aovlist", "afex_aov"), _AS_MIXED),
    **dict.fromkeys(("nls", "MCMCglmm", "lavaan", "lmList", "lmList4", "stanfit", "gamlss"), ""),
    "mer": "It is from lme4 before version 1.0. Fit it with a later one, and save that.",
    "clmm2": "Fit it with clmm, and save that.",
    "polr": "Fit it with ordinal's clm, and save that.",
    "glmmPQL": "Fit it with glmer, and save that.",
    "mlm": "Fit one response at a time, and save those.",
}
_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError)


class ModelFile:
    """The models of a parsed file, by name: `m`, or in a list `outcomes$rt` or `fits[[2]]`."""

    def __init__(self, saved: RObject, native: str, companion: Raw | None = None) -> None:
        """`companion` is a data file that came with it, for a model that keeps no data."""
        self.companion, self._tables = companion, dict[int, Source | None]()
        self._found = dict(_contents(R(saved, native), "", _DEPTH))
        models = [name for name, found in self._found.items() if _is_model(found)]
        self.names = tuple(models[:_MOST])

    def required_names(self) -> tuple[str, ...]:
        if not self.names:
            raise DataError("This file holds no model that R has saved. Give a formula.")
        return self.names

    def table(self, name: str) -> Raw:
        """Raises `ModelError` or `DataError`, with the reason, for a model that cannot be used."""
        if name not in self.required_names():
            raise unknown("saved model", name, self.names)
        found = self._found[name]
        kind = found.classes[0]
        reader = metafor.rma if "rma" in found.classes else _READERS.get(kind)
        if reader is None:
            refusal = unavailable(f"is a model of the class {kind}")
            raise ModelError(f"{refusal} {_OTHERS.get(kind, '')}".strip())
        try:
            model = reader(found)
            return table_of(name, model, self._sources(model))
        except _MALFORMED as error:
            raise DataError(
                f"Some parts of this {kind} object are missing or damaged. "
                "Fit it again in R, and save it whole."
            ) from error

    def _sources(self, model: SavedModel) -> Iterator[Source]:
        """The model's own data, the file that came with it, those that its call names, the rest."""
        own = model.data if model.data and r_files.is_frame(model.data.object) else None
        if own and (source := self._source("", own)):
            yield source
        if self.companion is not None and model.variables:
            yield Source("", self.companion)
        given = model.own_call and model.own_call.get("data")
        named = given.symbols if given else []
        frames = sorted(self._found.items(), key=lambda pair: pair[0] not in named)
        for name, frame in frames:
            if r_files.is_frame(frame.object) and (source := self._source(name, frame)):
                yield source

    def _source(self, name: str, frame: R) -> Source | None:
        """Each is read once, however many models there are."""
        if (key := id(frame.object)) not in self._tables:
            self._tables[key] = None
            with suppress(InfluenceError):
                raw = r_files.frame_table(frame.object, frame.native, ReadOptions(), [])
                self._tables[key] = Source(name, raw, row_names(frame), frame)
        return self._tables[key]


def _is_model(found: R) -> bool:
    if not found.classes or r_files.is_frame(found.object):
        return False
    if found.classes[0] in _READERS | _OTHERS or "rma" in found.classes:
        return True
    estimates = found.get("coefficients", "beta", "fixef", "coef")
    is_summary = found.classes[0].startswith(("summary", "anova"))
    return bool(found.get("call") and estimates and not is_summary)


def _contents(found: R, name: str, depth: int) -> Iterator[tuple[str, R]]:
    """The models and data frames, each with the R code that names it."""
    with suppress(*_MALFORMED):
        if _is_model(found) or r_files.is_frame(found.object):
            yield name or SINGLE, found
        elif depth and found.object.kind in ("pairlist", "list"):
            taken = set[str]()
            for place, (key, member) in enumerate(found.items(), 1):
                inner = f"{name}${quoted(key)}" if name else key
                if not key or key in taken:
                    inner = f"{name}[[{place}]]" if name else str(place)
                taken.add(key)
                yield from _contents(member, inner, depth - 1)
