"""What is known about each job: who waits, how far it is, and how it ended.

It is kept in memory, or in Redis when hosted. Losing it does no harm, since whoever still waits
asks again.
"""

import json
import logging
import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import asdict, dataclass, field
from typing import Any

from influence_core import errors
from influence_core.analyses import errors as service_errors
from influence_core.analyses.redis_address import connect
from influence_core.errors import InfluenceError

# A call of a task: its `key`, `upload`, `choices`, `task` and `arguments`. As a message to a worker
# it also has the `job`, `step`, `chunk`, `route`, `visitor`, `copy` and the `seconds` it may take.
Order = dict[str, Any]

log = logging.getLogger(__name__)


@dataclass
class Step:
    """One turn on a worker: the job's own task, or one of its chunks."""

    call: Order
    id: str = field(default_factory=lambda: secrets.token_hex(8))
    queued: float = field(default_factory=lambda: time.time())
    heard: float = 0.0  # when it was last sent, or its worker's last heartbeat
    started: float = 0.0
    attempts: int = 0
    sent: bool = False
    held: bool = False  # passed over, because its visitor had too many jobs running
    share: float = 0.0


@dataclass
class JobState:
    call: Order
    long: bool  # its own task is known to be slow
    waiting: list[str] = field(default_factory=list)  # visitors; it counts against the first
    cancelled: list[str] = field(default_factory=list)  # visitors who no longer wait
    state: str = "active"  # or "abandoned", "done", "failed", "cancelled"
    asked: float = field(default_factory=lambda: time.time())
    wanted_until: float = 0.0
    steps: list[Step] = field(default_factory=list)
    gathering: dict[str, Any] | None = None  # see `jobs.ChunksNeeded`
    repeats: dict[str, int] = field(default_factory=dict)  # by result that the cache lacked
    gave_way: bool = False
    spent: float = 0.0  # seconds on workers
    share: float = 0.0
    message: str = "Waiting for a worker"
    error: list[Any] | None = None

    def step(self, order: Order) -> Step | None:
        return next((step for step in self.steps if step.id == order["step"]), None)

    def dumps(self) -> str:
        return json.dumps(self, default=vars)

    @classmethod
    def loads(cls, text: str) -> "JobState":
        record = json.loads(text)
        return cls(**record | {"steps": [Step(**step) for step in record["steps"]]})


class MemoryStates:
    """Texts by name, each of which expires. Those marked active can be listed quickly."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._texts: dict[str, tuple[str, float, bool]] = {}

    def locked(self) -> AbstractContextManager[Any]:
        return self._lock

    def get(self, name: str) -> str | None:
        text, expiry, _ = self._texts.get(name, ("", 0.0, False))
        return text if time.time() < expiry else None

    def put(self, name: str, text: str, seconds: int, active: bool = False) -> None:
        self._texts[name] = (text, time.time() + seconds, active)

    def active(self) -> list[str]:
        now = time.time()
        self._texts = {name: entry for name, entry in self._texts.items() if now < entry[1]}
        return [text for text, _, active in self._texts.values() if active]

    def drop(self, prefix: str) -> None:
        self._texts = {name: e for name, e in self._texts.items() if not name.startswith(prefix)}


class RedisStates:
    """As `MemoryStates`, for all processes of one version."""

    def __init__(self, url: str, version: str) -> None:
        self._redis = connect(url, decode_responses=True)
        self._prefix = f"influence-jobs:{version}:"
        self._active = f"{self._prefix}active"

    @contextmanager
    def locked(self) -> Iterator[None]:
        # The lock expires, in case its holder is killed.
        name = f"{self._prefix}lock"
        with unreachable(), self._redis.lock(name, timeout=5, sleep=0.002, blocking_timeout=8):
            yield

    def get(self, name: str) -> Any:
        with unreachable():
            return self._redis.get(self._prefix + name)

    def put(self, name: str, text: str, seconds: int, active: bool = False) -> None:
        both = self._redis.pipeline()
        both.set(self._prefix + name, text, ex=seconds)
        (both.sadd if active else both.srem)(self._active, self._prefix + name)
        both.expire(self._active, 86400)
        both.execute()

    def active(self) -> list[str]:
        names = list(self._redis.sscan_iter(self._active))
        texts: Any = self._redis.mget(names) if names else []
        if gone := [name for name, text in zip(names, texts, strict=True) if text is None]:
            self._redis.srem(self._active, *gone)
        return list(filter(None, texts))

    def drop(self, prefix: str) -> None:
        for name in self._redis.scan_iter(f"{self._prefix}{prefix}*", count=1000):
            self._redis.delete(name)


@contextmanager
def unreachable() -> Iterator[None]:
    try:
        yield
    except InfluenceError:
        raise
    except Exception as error:
        log.warning("The job queue failed: %s", type(error).__name__)
        raise service_errors.ServiceError(
            "The server cannot reach its workers just now. Your analysis is safe. "
            "Try again in a minute."
        ) from error


def error_record(error: InfluenceError) -> list[Any]:
    """The type's name and arguments, then any remedy as a dictionary."""
    remedy = [asdict(error.remedy)] if error.remedy else []
    if isinstance(error, errors.FormulaError):
        return ["FormulaError", error.reason, error.formula, error.span, *remedy]
    known = next(kind for kind in type(error).__mro__ if _error_type(kind.__name__) is kind)
    return [known.__name__, str(error), *remedy]


def error_from(record: list[Any]) -> InfluenceError:
    remedy = errors.Remedy.of(record[-1]) if isinstance(record[-1], dict) else None
    parts = record[1:-1] if remedy else record[1:]
    arguments = [tuple(part) if isinstance(part, list) else part for part in parts]
    return (_error_type(record[0]) or InfluenceError)(*arguments).offering(remedy)


def _error_type(name: str) -> type[InfluenceError] | None:
    return getattr(errors, name, None) or getattr(service_errors, name, None)
