"""Celery, for workers on other machines.

A message only says that the board holds work. So it carries no data, and losing or repeating one
does no harm: whoever waits for a job sends another.
"""

import logging
from typing import Any

from influence_core.analyses.crew import Crew
from influence_core.analyses.errors import ServiceError
from influence_core.analyses.settings import SettingError, Settings

_WAKE = "influence.wake"

log = logging.getLogger(__name__)


class Broker:
    def __init__(self, settings: Settings, version: str) -> None:
        try:
            from celery import Celery
            from kombu.common import Broadcast
        except ImportError as error:
            raise SettingError(
                "INFLUENCE_REDIS_URL needs Celery. Install influence-explorer[hosted], or unset it."
            ) from error
        self._settings, self._version = settings, version
        self._everyone = Broadcast("influence", routing_key="wake")
        self._celery = Celery("influence", broker=settings.redis_url, set_as_current=False)
        self._celery.conf.update(
            task_serializer="json",
            accept_content=["json"],
            task_ignore_result=True,
            task_publish_retry=False,
            # Every worker hears every call, and the first with a free process takes the job.
            task_queues=[self._everyone],
            task_routes={
                _WAKE: {"queue": "influence", "exchange": "influence", "routing_key": "wake"}
            },
            broker_connection_retry_on_startup=True,
            broker_connection_max_retries=None,
            broker_transport_options={"socket_connect_timeout": 2, "socket_timeout": 10},
            worker_enable_remote_control=False,
            worker_hijack_root_logger=False,
            worker_redirect_stdouts=False,
        )

    def wake(self) -> None:
        try:
            options = {"max_retries": 0}
            with self._celery.connection_for_write(transport_options=options) as connection:
                # On a fresh connection, an undeclared exchange is taken for a direct one.
                self._everyone.exchange(connection.default_channel).declare()
                self._celery.send_task(_WAKE, connection=connection)
        except Exception as error:
            log.warning("The broker failed: %s", type(error).__name__)
            raise ServiceError(
                "The server cannot reach its workers just now. Your analysis is safe. "
                "Try again in a minute."
            ) from error

    def close(self) -> None:
        self._celery.close()

    def work(self) -> None:
        """Be a Celery worker until stopped."""
        crew = Crew(self._settings, self._version)

        @self._celery.task(name=_WAKE, shared=False)
        def wake() -> Any:
            crew.wake()

        crew.wake()
        quiet = ["--without-gossip", "--without-mingle", "--without-heartbeat"]
        try:
            self._celery.start(["--quiet", "worker", "--pool=solo", "--loglevel=WARNING", *quiet])
        finally:
            crew.close()
