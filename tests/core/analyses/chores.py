"""Tasks that misbehave. Workers import them by name."""

import os
import time
from pathlib import Path

from influence_core.analyses import task


@task(needs_fit=False)
def endless(job, *, name):
    while True:
        job.progress(0.5, "Working")
        time.sleep(0.05)


@task(needs_fit=False)
def counted(job, *, log, deaths=0):
    with Path(log).open("a") as file:
        file.write("x")
    if Path(log).stat().st_size <= deaths:
        os._exit(1)
    time.sleep(0.3)
    return "result"


@task(needs_fit=False)
def stepwise(job, *, folder):
    """Publishes each word in turn, and goes on once a file of that name exists."""
    for word in ("first", "second"):
        job.publish(word)
        while not (Path(folder) / word).exists():
            job.progress(0.5, "Working")
            time.sleep(0.02)
    return "result"


@task(needs_fit=False)
def greedy(job):
    held = b"x" * 600_000_000
    time.sleep(30)
    return len(held)
