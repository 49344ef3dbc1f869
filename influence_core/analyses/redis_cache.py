"""Results in Redis, kept within a size by dropping those used least recently.

Redis's own eviction cannot do this, because it would not spare Celery's queue and the state of
jobs. So the entries are listed with their sizes, and only listed entries are ever dropped.
"""

import time
from contextlib import suppress
from itertools import islice
from math import inf
from typing import Any

import redis

from influence_core.analyses.redis_address import connect
from influence_core.errors import LimitError

_PREFIX = "influence:"
_ENTRIES = f"{_PREFIX}{'[0-9a-f]' * 32}-*"
# A sorted set of the entries by last use, and a hash of their sizes with their sum under "total".
_LISTS = ("influence-cache:used", "influence-cache:sizes")
_OVERHEAD = 500  # bytes, roughly, for an entry's key and its place in the lists
_LARGEST_VALUE = 512 * 2**20  # Redis's default
_SMALL_VALUE = 1_000_000  # Redis cannot be set to refuse this much

# Redis runs a script as one step, so the lists stay right however many processes write.
_SHARED = """
local used, sizes = KEYS[1], KEYS[2]
if redis.call('EXISTS', used, sizes) == 1 then redis.call('DEL', used, sizes) end
local function drop(name)
    redis.call('UNLINK', name)
    redis.call('ZREM', used, name)
    local size = redis.call('HGET', sizes, name)
    if size then
        redis.call('HDEL', sizes, name)
        redis.call('HINCRBY', sizes, 'total', '-' .. size)
    end
end
local function list(name, size, time)
    redis.call('ZADD', used, time, name)
    redis.call('HSET', sizes, name, size)
    redis.call('HINCRBY', sizes, 'total', size)
end
"""
_DROP = _SHARED + "drop(ARGV[1])"
_LIST = _SHARED + "drop(ARGV[1]); list(ARGV[1], ARGV[2], ARGV[3])"
# Leaves at most ARGV[1] bytes, and nothing last used before ARGV[2]. Returns the bytes left.
_SHRINK = (
    _SHARED
    + """
while true do
    local total = tonumber(redis.call('HGET', sizes, 'total') or 0)
    local oldest = redis.call('ZRANGE', used, 0, 0, 'WITHSCORES')
    if not oldest[1] then return 0 end
    if total <= tonumber(ARGV[1]) and tonumber(oldest[2]) >= tonumber(ARGV[2]) then return total end
    drop(oldest[1])
end
"""
)
# Lists those of the entries ARGV[3...] that are not listed.
_ADOPT = (
    _SHARED
    + """
for i = 3, #ARGV do
    if redis.call('HEXISTS', sizes, ARGV[i]) == 0 then
        list(ARGV[i], redis.call('STRLEN', ARGV[i]) + ARGV[1], ARGV[2])
    end
end
"""
)


class RedisCache:
    """The part of flask-caching's interface that `Results` uses, for entries that are bytes."""

    def __init__(self, url: str, megabytes: int, lifetime: int) -> None:
        self._client = connect(url)
        self._megabytes, self._lifetime = megabytes, lifetime

    def get(self, key: str) -> bytes | None:
        steps = self._client.pipeline(transaction=False)
        steps.get(_PREFIX + key).zadd(_LISTS[0], {_PREFIX + key: time.time()}, xx=True)
        entry, _ = steps.execute(raise_on_error=False)  # a full Redis refuses only the second step
        if isinstance(entry, Exception):
            raise entry
        return entry

    def has(self, key: str) -> bool:
        return bool(self._client.exists(_PREFIX + key))

    def delete(self, key: str) -> None:
        self._client.eval(_DROP, 2, *_LISTS, _PREFIX + key)

    def set(self, key: str, entry: bytes) -> bool:
        """Raises LimitError if the entry can never fit, and then drops nothing for it."""
        size, room = len(entry) + _OVERHEAD, self._room()
        self._require_fit(size, room)
        # Room is made first, since a value takes up Redis's memory as soon as it is sent.
        replaced = self._client.strlen(_PREFIX + key)
        held = self._shrink(self._client, room - size + replaced)
        while True:
            steps = self._client.pipeline()
            steps.eval(_LIST, 2, *_LISTS, _PREFIX + key, size, time.time())
            steps.set(_PREFIX + key, entry, ex=self._lifetime)
            self._shrink(steps, room)  # others may have written meanwhile
            try:
                steps.execute()
            except redis.OutOfMemoryError:  # something else has taken the memory
                if not held:
                    raise _too_large(size, "Redis has no room for it", "its maxmemory") from None
                held = self._shrink(self._client, held // 2)
            else:
                return True

    def trim(self) -> None:
        """Count the entries that an earlier release wrote too, and apply a lowered size."""
        names = self._client.scan_iter(_ENTRIES, count=1000)
        with suppress(redis.OutOfMemoryError):
            while batch := list(islice(names, 500)):
                self._client.eval(_ADOPT, 2, *_LISTS, _OVERHEAD, time.time() - 3600, *batch)
        self._shrink(self._client, self._room())

    def _shrink(self, client: Any, size: float) -> Any:
        return client.eval(_SHRINK, 2, *_LISTS, min(size, 1e18), time.time() - self._lifetime)

    def _room(self) -> float:
        """Half of maxmemory is left for the queue and for copies of values on their way."""
        maxmemory = 0
        with suppress(redis.ResponseError):  # a provider may forbid the question
            maxmemory = self._client.info("memory").get("maxmemory", 0)
        return min(self._megabytes * 1e6 or inf, maxmemory / 2 or inf)

    def _require_fit(self, size: int, room: float) -> None:
        if size > (self._megabytes * 1e6 or inf):
            reason = f"the server keeps {self._megabytes:,} MB of results in all"
            raise _too_large(size, reason, "INFLUENCE_CACHE_MB")
        if size > room:
            reason = f"results may take {room / 1e6:,.1f} MB, which is half of Redis's memory"
            raise _too_large(size, reason, "Redis's maxmemory")
        if size > _SMALL_VALUE:
            # Past either limit Redis hangs up, which would look like an outage.
            for name in ("proto-max-bulk-len", "client-query-buffer-limit"):
                largest = _LARGEST_VALUE
                with suppress(redis.ResponseError):
                    largest = int(self._client.config_get(name).get(name, largest))
                if size > largest:
                    reason = f"Redis takes at most {largest / 1e6:,.1f} MB at once"
                    raise _too_large(size, reason, f"Redis's {name}")


def _too_large(size: int, reason: str, setting: str) -> LimitError:
    return LimitError(
        f"This result takes {size / 1e6:,.1f} MB, and {reason}. Use fewer rows or columns, or ask "
        f"whoever runs the server to raise {setting}."
    )
