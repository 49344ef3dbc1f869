"""The store, the cache and the workers of one instance."""

import logging
import threading
from contextlib import suppress

from influence_core.analyses.broker import Broker
from influence_core.analyses.cache import Results
from influence_core.analyses.errors import ServiceError
from influence_core.analyses.jobs import code_version, source_of
from influence_core.analyses.pool import WorkerPool
from influence_core.analyses.redis_address import check_certificate
from influence_core.analyses.settings import SettingError, Settings
from influence_core.analyses.store import Store

_SWEEP_SECONDS = 600

log = logging.getLogger(__name__)


class Service:
    """Making one starts nothing: processes start with `start`, or with the first job."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.version = settings, code_version()
        self.workers = (Broker if settings.redis_url else WorkerPool)(settings, self.version)
        self.store, self.results, self.jobs = Store(settings), Results(settings), self.workers.queue
        self._closed, self._started = threading.Event(), threading.Lock()

    def start(self) -> None:
        """Warm the workers, and keep house in the background. Later calls do nothing."""
        if self._started.acquire(blocking=False):
            threading.Thread(target=self._keep_house, daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        self.workers.close()

    def forget(self, source: str) -> None:
        """Stop the jobs on a file and remove its results, unless anyone still has a copy of it.

        After an outage, `sweep` finishes.
        """
        if self.store.holds(source):
            return
        with suppress(ServiceError):
            self.jobs.drop(source)
        with suppress(ServiceError):
            self.results.forget(source)

    def forget_unheld(self) -> None:
        cached = set(self.results.sources())
        for source in cached - {source_of(upload) for upload in self.store.uploads()}:
            self.forget(source)

    def sweep(self) -> None:
        self.store.sweep()
        self.forget_unheld()
        self.results.trim()

    def faults(self) -> list[str]:
        """The parts that are not working."""
        found = []
        for name, check in (("storage", self.store.check), ("cache", self.results.check)):
            try:
                check()
            except ServiceError:
                found.append(name)
        return found

    def _keep_house(self) -> None:
        self.workers.start()
        while not self._closed.is_set():
            try:
                self.sweep()
                check_certificate(self.settings.redis_url)  # it can expire while we run
            except SettingError as error:
                log.error("%s", error)
            except Exception:
                log.exception("Housekeeping failed")
            self._closed.wait(_SWEEP_SECONDS)
