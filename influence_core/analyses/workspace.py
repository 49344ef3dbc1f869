"""What pages use: the service, as one visitor sees it."""

import hashlib
import io
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import IO, Any, Literal

import pandas as pd

from influence_core.analyses import quotas
from influence_core.analyses.cache import MISSING
from influence_core.analyses.cached_job import CachedJob, NotReady
from influence_core.analyses.catalog import Remains
from influence_core.analyses.errors import NotFound
from influence_core.analyses.job_state import JobState, error_from
from influence_core.analyses.jobs import Job, Task, fit, source_of
from influence_core.analyses.records import Analysis, Upload, fingerprint, plain
from influence_core.analyses.service import Service
from influence_core.conclusions.what_if import Step
from influence_core.design.words import Words
from influence_core.errors import DamageError, InfluenceError
from influence_core.examples import EXAMPLES
from influence_core.models.options import ModelOptions
from influence_core.models.summary import ModelSummary
from influence_core.tables import ReadOptions


@dataclass(frozen=True)
class Status:
    state: Literal["done", "running", "failed", "cancelled"]
    value: Any = None  # shared between requests: never change it
    share: float = 0.0
    message: str = ""
    error: InfluenceError | None = None
    partial: Any = None  # from `Workspace.partial`, for whoever shows unfinished work

    @property
    def done(self) -> bool:
        return self.state == "done"


@dataclass(frozen=True)
class Workspace:
    service: Service
    visitor: str  # safe as a file name

    def add_upload(self, content: IO[bytes] | bytes, name: str) -> Upload:
        stream = io.BytesIO(content) if isinstance(content, bytes) else content
        quotas.count_upload(self.service, self.visitor)
        chunks = quotas.metered(self.service, self.visitor, stream)
        return self.service.store.add_upload(chunks, name, self.visitor)

    def upload(self, upload_id: str) -> Upload:
        return self.service.store.upload(upload_id)

    def path(self, upload: Upload) -> Path:
        return self.service.store.path(upload)

    def create(
        self,
        upload: Upload,
        reading: ReadOptions | None = None,
        formula: str = "",
        options: ModelOptions | None = None,
        steps: Sequence[Step] = (),
        words: Words | None = None,
    ) -> Analysis:
        reading, options = reading or ReadOptions(), options or ModelOptions()
        wanted = Analysis(upload, reading, formula, options, tuple(steps), words=words or Words())
        return self.service.store.add_analysis(upload, wanted.choices, None, self.visitor)

    def branch(self, analysis: Analysis, **changes: Any) -> Analysis:
        """A new analysis, of this visitor's, with another reading, formula or other choice."""
        choices = replace(analysis, **changes).choices
        if fingerprint(choices) == fingerprint(analysis.choices):
            return analysis
        return self.service.store.add_analysis(analysis.upload, choices, analysis.id, self.visitor)

    def open_example(self, key: str) -> Analysis:
        """The data are copied, so that a link outlives any change to the examples."""
        if key not in EXAMPLES:
            raise NotFound("There is no such example. Choose one on the Data page.")
        example, store = EXAMPLES[key], self.service.store
        content = example.path.read_bytes()
        wanted = (self.visitor, key, hashlib.sha256(content).hexdigest())
        copies = [
            u for u in store.uploads(self.visitor) if (u.owner, u.example, u.sha256) == wanted
        ]
        for copy in copies:
            store.copies.mend(copy, [content])
        upload = (
            copies[0] if copies else store.add_upload([content], example.file, self.visitor, key)
        )
        reading, options = ReadOptions(model=example.model), ModelOptions(**example.options)
        analysis = self.create(upload, reading, example.formula, options)
        self.ask(analysis, fit)
        return analysis

    def analysis(self, analysis_id: str) -> Analysis:
        """Raises `DamageError` if its records or its data file are damaged."""
        self.service.workers.notice(self.visitor)  # every page and callback comes by here
        analysis = self.service.store.analysis(analysis_id)
        self.service.store.renew(analysis.upload)
        self.service.store.copies.require_intact(analysis.upload)
        return analysis

    def recent(self) -> list[list[Analysis]]:
        """This visitor's analyses, a list for each file, all with the latest first."""
        store = self.service.store
        found = [store.analyses(self.visitor, upload) for upload in store.uploads(self.visitor)]
        # What was made for sharing is no file of its own to its maker. Versions of it are listed.
        found = [[p for p in group if p[1].parent or not p[1].upload.origin] for group in found]
        ordered = sorted(filter(None, found), key=lambda group: -group[0][0])
        return [[analysis for _, analysis in group] for group in ordered]

    def delete(self, analysis: Analysis) -> None:
        """Remove this visitor's analyses of a file.

        For the visitor who uploaded the file, it goes too, and with it everyone's branches.
        Results and jobs go with the last copy of the file.
        """
        if analysis.owner != self.visitor:
            raise InfluenceError("Only the person who made an analysis can delete it.")
        extracts = self.service.store.extracts(analysis.upload.id)
        if analysis.upload.owner == self.visitor:
            self.service.store.remove_upload(analysis.upload.id)
            self.service.forget(source_of(analysis.upload))
        else:
            self.service.store.remove_analyses(self.visitor, analysis.upload.id)
        if extracts:
            self.service.forget_unheld()

    def remains(self) -> list[Remains]:
        """This visitor's work that `recent` cannot list, because its records are damaged."""
        return self.service.store.remains(self.visitor)

    def delete_remains(self, remains: Remains) -> None:
        """If the visitor has intact analyses of the file, they stay. Otherwise as `delete`."""
        store = self.service.store
        if not remains.whole:
            store.remove_damaged(self.visitor, remains.upload_id)
        elif not remains.owned:
            store.remove_analyses(self.visitor, remains.upload_id)
        else:
            store.remove_upload(remains.upload_id)
            self.service.forget_unheld()

    def table(self, analysis: Analysis, wait: float = 3.0) -> pd.DataFrame:
        """From the cache, or from a job that ends within `wait` s. Otherwise `NotReady`."""
        return self._awaited(analysis, lambda job: job.table, wait)

    def summary(self, analysis: Analysis, wait: float = 3.0) -> ModelSummary:
        """The fit, as `table` gives the data. It takes both `tasks.table` and `tasks.summary`."""
        return self._awaited(analysis, lambda job: job.summary, wait)

    def words(self, analysis: Analysis, wait: float = 3.0) -> Words:
        """The analysis's, completed for its design, as `table` gives the data."""
        return self._awaited(analysis, lambda job: job.words, wait)

    def _awaited(self, analysis: Analysis, get: Callable[[Job], Any], wait: float) -> Any:
        job, deadline = self._job(analysis), time.monotonic() + wait
        for _ in ("table", "summary"):
            try:
                return get(job)
            except NotReady as missing:
                status = self.ask(analysis, missing.task, wait=deadline - time.monotonic())
                if not status.done:
                    raise status.error or missing from None
        return get(job)

    def ask(self, analysis: Analysis, task: Task, *, wait: float = 0.0, **arguments: Any) -> Status:
        """A task's result, or how far it has got. Starts it if need be; waits `wait` s at most."""
        deadline = time.monotonic() + wait
        try:
            self.service.store.copies.require_intact(analysis.upload)
        except InfluenceError as error:
            return _failed(error)
        while True:
            status = self._ask(analysis, task, arguments)
            if status.state != "running" or time.monotonic() >= deadline:
                return status
            time.sleep(0.02)

    def peek(self, analysis: Analysis, task: Task, **arguments: Any) -> Status | None:
        """As `ask`, but None if this visitor has not asked and there is no result."""
        key = self._job(analysis).key(task, arguments)
        try:
            if (value := self.service.results.get(key)) is not MISSING:
                return Status("done", value, 1.0)
            known = self.service.jobs.read(key)
        except InfluenceError as error:
            return _failed(error)
        if known is None or self.visitor not in (*known.waiting, *known.cancelled):
            return None
        return self._ask(analysis, task, arguments)

    def partial(self, analysis: Analysis, task: Task, **arguments: Any) -> Any:
        """What an unfinished task last published, or None."""
        try:
            return self.service.results.partial(self._job(analysis).key(task, arguments))
        except InfluenceError:  # `ask` reports an outage
            return None

    def cancel(self, analysis: Analysis, task: Task, **arguments: Any) -> Status:
        """Stop waiting. The job goes on only if another visitor waits for it too."""
        job = self._job(analysis)
        try:
            self.service.jobs.cancel(job.key(task, arguments), self.visitor)
            if task.needs_fit:
                self.service.jobs.cancel(job.key(fit, {}), self.visitor)
        except InfluenceError as error:
            return _failed(error)
        return self.peek(analysis, task, **arguments) or _CANCELLED

    def withdraw(self, analysis: Analysis, task: Task, keep: Mapping[str, Any] | None) -> None:
        """Stop this task on an analysis, but for the job with the arguments to `keep`.

        Unlike `cancel`, it lets the next request start a job again.
        """
        job, jobs = self._job(analysis), self.service.jobs
        kept = None if keep is None else job.key(task, keep)
        with suppress(InfluenceError):  # a job that nobody asks about stops by itself
            for call in jobs.calls(self.visitor):
                if call["task"] == task.name and kept != call["key"] == job.key(
                    task, call["arguments"]
                ):
                    jobs.cancel(call["key"], self.visitor, for_good=False)

    def retry(self, analysis: Analysis, task: Task, **arguments: Any) -> Status:
        return self._ask(analysis, task, arguments, again=True)

    def _job(self, analysis: Analysis) -> Job:
        return CachedJob(analysis, self.service.store, self.service.results, self.service.version)

    def _ask(
        self, analysis: Analysis, task: Task, arguments: dict[str, Any], again: bool = False
    ) -> Status:
        service, key = self.service, self._job(analysis).key(task, arguments)
        try:
            if (value := service.results.get(key)) is not MISSING:
                return Status("done", value, 1.0)
            upload = service.store.upload(analysis.upload.id)
            # A long task is queued at once, so that `peek` knows of it. It fits for itself.
            if task.needs_fit and not task.long:
                first = self._ask(analysis, fit, {}, again)
                if not first.done:
                    return first
            call = {"key": key, "upload": asdict(upload), "choices": plain(analysis.choices)}
            call |= {"task": task.name, "arguments": task.arguments(arguments)}
            status = self._status(service.jobs.request(call, task.long, self.visitor, again))
            if isinstance(status.error, DamageError):
                service.store.copies.require_intact(upload)
                # The job failed on someone else's copy, or on this one before it was mended.
                status = self._status(service.jobs.request(call, task.long, self.visitor, True))
            return status
        except InfluenceError as error:
            return _failed(error)

    def _status(self, job: JobState) -> Status:
        if self.visitor in job.cancelled:
            return _CANCELLED
        if job.error:
            return _failed(error_from(job.error))
        if job.state == "done":
            if (value := self.service.results.get(job.call["key"])) is not MISSING:
                return Status("done", value, 1.0)
            self.service.jobs.lost(job.call["key"])
        return Status("running", share=job.share, message=job.message)


_CANCELLED = Status("cancelled", message="Cancelled.")


def _failed(error: InfluenceError) -> Status:
    return Status("failed", message=str(error), error=error)
