"""What a task is, and the code that computes one wherever it runs."""

import functools
import hashlib
import importlib
import inspect
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import pandas as pd

from influence_core import limits
from influence_core.analyses.cache import MISSING, Results
from influence_core.analyses.errors import ServiceError
from influence_core.analyses.records import Analysis, Upload, fingerprint, plain
from influence_core.analyses.store import Store
from influence_core.calls import with_saved_model
from influence_core.conclusions.what_if import apply_steps
from influence_core.design.design import Design
from influence_core.design.words import Words
from influence_core.errors import InfluenceError, ModelError
from influence_core.models.model import Model
from influence_core.models.selection import design_for, family_for
from influence_core.models.summary import FrozenSummary, SummaryValues
from influence_core.progress import Progress, silent
from influence_core.reading import load_data

_building: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()
_building_lock = threading.Lock()


@dataclass(frozen=True)
class Task:
    """A function of a `Job` and of plain keyword arguments, whose result is cached."""

    function: Callable[..., Any]
    needs_fit: bool = True
    long: bool = False  # known to be slow, so it never takes the worker kept for short jobs
    worded: bool = False  # it runs with the analysis's words in use; any other runs with none

    @property
    def name(self) -> str:
        return f"{self.function.__module__}:{self.function.__name__}"

    @staticmethod
    def named(name: str) -> "Task":
        module, _, attribute = name.partition(":")
        found = getattr(importlib.import_module(module), attribute)
        if not isinstance(found, Task):
            raise TypeError(f"{name} is not a task")
        return found

    def arguments(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """With the defaults filled in, so that equal requests have equal keys."""
        bound = inspect.signature(self.function).bind(None, **given)
        bound.apply_defaults()
        return plain(dict(sorted(bound.kwargs.items())))


def task(
    function: Callable[..., Any] | None = None,
    *,
    needs_fit: bool = True,
    long: bool = False,
    worded: bool = False,
) -> Any:
    """Make a module-level function a `Task`: `@task` or `@task(long=True)`."""
    make = functools.partial(Task, needs_fit=needs_fit, long=long, worded=worded)
    return make if function is None else make(function)


@functools.cache
def code_version() -> str:
    """Changes with any of our source, or of the libraries that do the arithmetic."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for package in ("influence_core", "influence_ui"):
        for path in sorted((root / package).rglob("*.py")):
            digest.update(path.read_bytes())
    return fingerprint(digest.hexdigest(), *map(version, ("numpy", "scipy", "pandas")))


def source_of(upload: Upload) -> str:
    return upload.sha256[:32]


class ChunksNeeded(BaseException):
    """Ends a task and frees its worker. The task runs again once the missing chunks are cached."""

    def __init__(self, gathering: dict[str, Any]) -> None:
        self.gathering = gathering


@dataclass(frozen=True)
class Job:
    """An analysis with its table and model, each computed at most once."""

    analysis: Analysis
    store: Store
    results: Results
    version: str
    progress: Progress = silent
    computing: str = ""  # the key of the result that a task was given this job for
    spreads: bool = False  # whether `gather` hands its chunks to the job queue
    gathered: list[str] = field(default_factory=list)  # the keys of that task's chunks

    def key(self, task: Task, arguments: Mapping[str, Any]) -> str:
        upload, choices = self.analysis.upload, self.analysis.inputs
        choices = self.analysis.choices if task.worded else choices
        inputs = choices["reading"] if task is table else choices
        content = [upload.sha256, upload.suffix, inputs, task.name, task.arguments(arguments)]
        return f"{source_of(upload)}-{fingerprint(content, self.version, asdict(limits.current()))}"

    def result(self, task: Task, **arguments: Any) -> Any:
        """From the cache, or else computed here and now."""
        key = self.key(task, arguments)
        value = self.results.get(key)
        if value is MISSING:
            job = replace(self, computing=key, gathered=[])
            if not task.worded:
                job = replace(job, analysis=replace(self.analysis, words=Words()))
            with (job.words if task.worded else Words()).in_use():
                value = self.results.put(key, task.function(job, **task.arguments(arguments)))
            with suppress(ServiceError):
                self.results.drop_partial(key)
                self.results.drop(job.gathered)
        return value

    def gather(
        self,
        task: Task,
        argument_sets: Sequence[Mapping[str, Any]],
        message: str,
        *,
        keep: bool = False,
    ) -> list[Any]:
        """The results of these chunks of a long job, in order.

        In a worker, the asking task is run again from its start once they are computed. So it must
        be cheap up to here, and must ask for the same chunks each time. They leave the cache
        when it ends, unless it should `keep` them for other tasks.
        """
        keys = [self.key(task, arguments) for arguments in argument_sets]
        self.gathered.extend([] if keep else keys)
        missing = [
            {"key": key, "arguments": task.arguments(arguments)}
            for key, arguments in zip(keys, argument_sets, strict=True)
            if self.spreads and self.results.get(key) is MISSING
        ]
        if missing:
            call = {"task": task.name, "choices": plain(self.analysis.choices)}
            facts = {"id": fingerprint(keys), "total": len(keys), "message": message}
            raise ChunksNeeded(facts | {"call": call, "missing": missing})
        found: list[Any] = []
        for arguments in argument_sets:
            if not self.spreads:
                self.progress(len(found) / len(keys), message)
            found.append(self.result(task, **arguments))
        return found

    def publish(self, value: Any) -> None:
        """From a task: let pages see what it has so far. If that fails, the work goes on."""
        with suppress(ServiceError):
            self.results.put_partial(self.computing, value)

    @property
    def table(self) -> pd.DataFrame:
        # A shallow copy costs nothing, and a change to it never reaches the shared frame.
        return self.result(table).copy(deep=False)

    @property
    def design(self) -> Design:
        analysis = self.analysis
        if not analysis.formula.strip():
            raise ModelError("These data have no model yet. Choose one on the Model page.")

        def build() -> Design:
            design = design_for(analysis.formula, self.table, analysis.options)
            return apply_steps(design, analysis.steps) if analysis.steps else design

        return self._remembered("design", build, _size)

    @property
    def words(self) -> Words:
        """The analysis's, completed for its design."""
        whole = replace(self, analysis=replace(self.analysis, steps=()))
        return self.analysis.words.for_design(self.design, whole.design)

    @property
    def model(self) -> Model:
        options = self.analysis.options
        return self._remembered(
            "model",
            lambda: family_for(options)(self.design, options, self.result(fit)),
            lambda model: 3 * _size(model.design),
        )

    @property
    def summary(self) -> FrozenSummary:
        values = self.result(summary)  # first, so that no design is built in vain
        return FrozenSummary(self.design, self.analysis.options, values)

    def _remembered(self, name: str, build: Callable[[], Any], size: Callable[[Any], int]) -> Any:
        key = f"{self.key(fit, {})}-{name}"
        with _building_lock:
            lock = _building.setdefault(key, threading.Lock())
        with lock:  # threads that ask at the same time must not each build a large design
            value = self.results.memory.get(key)
            if value is MISSING:
                with Words().in_use():  # it is shared by analyses with other words
                    value = build()
                self.results.memory.put(key, value, size(value))
        return value


def _size(design: Design) -> int:
    columns = design.x.shape[1] + sum(term.z.shape[1] + 1 for term in design.terms) + 4
    return 8 * design.n * columns + 100_000


@task(needs_fit=False)
def table(job: Job) -> pd.DataFrame:
    job.progress(0, "Reading the file")
    analysis = job.analysis
    data = job.store.copies.read(analysis.upload, lambda path: load_data(path, analysis.reading))
    with suppress(InfluenceError):  # with its columns renamed, say, there is nothing to compare
        return with_saved_model(data)
    return data


@task(needs_fit=False)
def fit(job: Job) -> dict[str, Any]:
    """The state from which `Job.model` restores the fitted model."""
    design, options = job.design, job.analysis.options
    job.progress(0, "Fitting the model")
    return family_for(options).fit(design, options, job.progress).state


@task
def summary(job: Job) -> SummaryValues:
    """All that pages read from the fit. Under REML, its list of schemes takes a fit by ML."""
    job.progress(0, "Summarising the fit")
    return SummaryValues.of(job.model)
