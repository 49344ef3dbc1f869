"""A job as the web process has it: it reads results, and never computes one."""

from typing import Any, NoReturn

from influence_core.analyses.cache import MISSING
from influence_core.analyses.errors import ServiceError
from influence_core.analyses.jobs import Job, Task


class NotReady(ServiceError):
    """A worker has yet to compute the result of `task`."""

    def __init__(self, task: Task) -> None:
        super().__init__(
            "The server is still preparing these data. Nothing is lost. Try again in a moment."
        )
        self.task = task


class CachedJob(Job):
    """Only workers have limits on time and memory, so only they may parse a file or fit."""

    def result(self, task: Task, **arguments: Any) -> Any:
        value = self.results.get(self.key(task, arguments))
        if value is MISSING:
            raise NotReady(task)
        return value

    @property
    def model(self) -> NoReturn:
        raise TypeError("A live model can start a fit, so only workers hold one. Use `summary`.")
