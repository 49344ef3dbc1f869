"""Celery, for workers on other machines. docs/hosting.md explains its settings."""

import functools
import logging
import multiprocessing
import multiprocessing.connection
import os
import secrets
import signal
import socket
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from threadpoolctl import threadpool_limits

from influence_core.analyses.errors import ServiceError
from influence_core.analyses.job_queue import ATTEMPTS, JobQueue, too_slow
from influence_core.analyses.job_state import Order, RedisStates, unreachable
from influence_core.analyses.redis_address import tls_options, without_tls_options
from influence_core.analyses.settings import SettingError, Settings
from influence_core.analyses.worker import Watch, Worker, preload, thread_limits

_STEP = "influence.step"
_ROUTES = ("short", "long", "chunks")  # the order in which a free worker looks for work


class Broker:
    def __init__(self, settings: Settings, version: str) -> None:
        # Celery lets these override its configuration, but they are meant for some other program.
        for name in [name for name in os.environ if name.startswith("CELERY_")]:
            del os.environ[name]
        try:
            from celery import Celery
        except ImportError as error:
            raise SettingError(
                "INFLUENCE_REDIS_URL needs Celery. Install influence-explorer[hosted], or unset it."
            ) from error
        self._settings, self._version = settings, version
        self.queue = JobQueue(settings, RedisStates(settings.redis_url, version), self)
        self._queues = {name: f"influence.{version}.{i}-{name}" for i, name in enumerate(_ROUTES)}
        address = without_tls_options(settings.redis_url)
        # Without fix-ups, since DJANGO_SETTINGS_MODULE would bring in another program's settings.
        self._celery = Celery("influence", broker=address, set_as_current=False, fixups=[])
        self._celery.conf.update(
            broker_use_ssl=tls_options(settings.redis_url),
            task_serializer="json",
            accept_content=["json"],
            task_ignore_result=True,
            task_publish_retry_policy={"max_retries": 1, "interval_start": 0},
            # A message is acknowledged as its step starts. Were it acknowledged late, Redis would
            # hand any step that outlasts the visibility timeout to a second worker.
            task_acks_late=False,
            worker_cancel_long_running_tasks_on_connection_loss=True,
            # This retry is counted. task_reject_on_worker_lost would redeliver for ever.
            task_retry_on_worker_lost=True,
            worker_lost_wait=0.5,
            # A busy worker reserves nothing, so the next free one takes a newcomer's job.
            worker_disable_prefetch=True,
            worker_prefetch_multiplier=1,
            # In KiB. Memory left over from one job must not count against the next.
            worker_max_memory_per_child=settings.job_memory_mb * 500 or None,
            broker_connection_retry_on_startup=True,
            broker_connection_max_retries=None,
            broker_transport_options={
                "socket_connect_timeout": 2,
                "socket_timeout": 10,
                "max_retries": 1,
                "queue_order_strategy": "sorted",
                "visibility_timeout": 60,
            },
            worker_hijack_root_logger=False,
            worker_redirect_stdouts=False,
        )

    def start(self) -> None:
        """The workers are started by their own command."""

    def notice(self, visitor: str) -> None:
        """The workers need leave no core to pages, which can have a machine of their own."""

    def submit(self, order: Order) -> None:
        with unreachable():
            self._celery.send_task(
                _STEP,
                [order],
                task_id=secrets.token_hex(8) if order["copy"] else order["step"],
                queue=self._queues[order["route"]],
                time_limit=order["seconds"] or None,
                argsrepr="()",  # which Celery would log
            )

    def revoke(self, steps: Sequence[str]) -> None:
        with unreachable():
            self._celery.control.revoke(list(steps))

    def close(self) -> None:
        self._celery.close()

    def work(self) -> int:
        """Run Celery workers until stopped: one process that takes no long work, and the rest."""
        if not hasattr(os, "fork"):
            raise SettingError("Celery's workers do not run on Windows. Use the Docker image.")
        os.environ.update(thread_limits(self._settings))
        preload()
        threadpool_limits(self._settings.worker_threads or None)
        count = self._settings.workers
        shapes = [(count - 1, False), (1, True)] if count > 1 else [(1, False)]
        fork = multiprocessing.get_context("fork")
        nodes = [fork.Process(target=self._be_node, args=shape) for shape in shapes]
        for node in nodes:
            node.start()
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            multiprocessing.connection.wait([node.sentinel for node in nodes])
        except KeyboardInterrupt:
            return 0
        finally:
            for node in nodes:
                node.terminate()
            for node in nodes:
                node.join(1)  # Celery would wait for running steps, which others can run again
                node.kill()
        return 1

    def _be_node(self, processes: int, reserved: bool) -> None:
        from celery import bootsteps, platforms
        from celery.exceptions import TimeLimitExceeded
        from celery.worker.state import active_requests

        platforms.set_pdeathsig("SIGKILL")
        # It warns at each revocation that Celery stores no results, which is as intended.
        logging.getLogger("celery.worker.control").setLevel(logging.ERROR)
        queue, settings = self.queue, self._settings
        worker = functools.cache(lambda: Worker(settings, self._version))
        watches: dict[Any, Watch] = {}

        def on_failure(_: Any, error: Exception, __: str, args: list[Order], *___: Any) -> None:
            if isinstance(error, TimeLimitExceeded):
                with suppress(ServiceError):
                    queue.finish(args[0], too_slow(settings))

        retries = {"max_retries": ATTEMPTS, "default_retry_delay": 0}

        @self._celery.task(name=_STEP, bind=True, shared=False, on_failure=on_failure, **retries)
        def step(task: Any, order: Order) -> None:
            def report(share: float, message: str) -> bool:
                with suppress(ServiceError):
                    return queue.report(order, share, message)
                return True

            with suppress(ServiceError):  # Redis is down; whoever waits sends the step again
                begun = queue.begin(order, task.request.retries > 0)
                if begun and queue.finish(order, *worker().attempt(order, report)):
                    raise task.retry()

        def watch(pool: Any) -> None:
            for request in set(watches) - set(active_requests):
                del watches[request]
            for request in list(active_requests):
                if request not in watches:
                    watches[request] = Watch(queue, request.args[0], request.worker_pid, reserved)
                with suppress(ServiceError):
                    if watches[request].must_kill():
                        # As revoke(terminate=True), but with no delay in which the process could
                        # go on to somebody else's step.
                        request.terminate(pool, "SIGKILL")

        class Watching(bootsteps.StartStopStep):
            def start(self, consumer: Any) -> None:
                self.timer = consumer.timer.call_repeatedly(0.1, watch, (consumer.pool,))

            def stop(self, consumer: Any) -> None:
                if hasattr(self, "timer"):
                    self.timer.cancel()

        self._celery.steps["consumer"].add(Watching)
        queues = [name for route, name in self._queues.items() if not reserved or route != "long"]
        # Not through Celery's command line, which obeys variables such as APP and BROKER_URL.
        self._celery.Worker(
            pool_cls="prefork",
            concurrency=processes,
            queues=queues,
            hostname=f"{secrets.token_hex(4)}@{socket.gethostname()}",
            loglevel="WARNING",
            quiet=True,
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
        ).start()
