"""The Celery worker. Its main process only hands out messages: it has no thread and no database
connection, so that it can fork a new child at any time."""

import gc
import logging
import os
import signal
import socket
import warnings
from contextlib import suppress
from functools import cache
from typing import Any

import billiard.util
from celery import signals
from celery.exceptions import CPendingDeprecationWarning, SecurityWarning
from celery.worker.consumer import Consumer
from celery.worker.state import maybe_shutdown
from sqlalchemy.exc import SQLAlchemyError
from threadpoolctl import threadpool_limits

from sampler.engine import compile_kernels, load_the_rest
from store.broker import REAP_TASK, STEP_TASK, Broker
from store.database import Database
from store.logs import log
from store.machine import usable_memory
from store.redis_access import best_effort, fault_of
from store.settings import Settings
from store.steps import Ticket
from worker.chain import store_checkpoints
from worker.context import Context
from worker.pool import Pool
from worker.reaper import reap
from worker.step import run_step
from worker.stopping import request_stop
from worker.workloads import WorkloadCache

_REAP_SECONDS = 1.0

_CELERY_SETTINGS = {
    "broker_connection_retry_on_startup": True,
    "broker_channel_error_retry": True,
    # Leave messages in Redis until a child is free: the quick queue can then overtake the slow
    # one, and the reaper can tell a message that waits from one that is lost.
    "worker_disable_prefetch": True,
    "worker_enable_remote_control": False,
    "worker_enable_prefetch_count_reduction": False,
    "worker_proc_alive_timeout": 60,
}


class _PromptConsumer(Consumer):
    def ensure_connected(self, connection: Any) -> Any:
        """Try Redis every second. Celery's own pauses grow to half a minute."""
        causes: set[str] = set()

        def note_cause(error: Exception, _: float) -> None:
            if (cause := fault_of(error)) not in causes:
                causes.add(cause)
                log("redis_failed", logging.WARNING, action="consume", cause=cause)

        connection.ensure_connection(
            note_cause,
            interval_start=0.2,
            interval_step=0.4,
            interval_max=1,
            callback=maybe_shutdown,
        )
        return super().ensure_connected(connection)


def _keep_our_logging(**_: Any) -> None:
    """Celery has just made the pool's logger anew, and cut it off from our handler."""
    billiard.util.get_logger().propagate = True


def run_worker(settings: Settings, redis_url: str, temporary: bool) -> int:
    """Consume until SIGTERM or Ctrl-C. Returns the exit code. A `temporary` worker has one job."""
    name = f"{socket.gethostname()}:{os.getpid()}"
    memory_bytes = usable_memory()
    broker = Broker(redis_url)
    app = broker.celery
    app.conf.update(_CELERY_SETTINGS)

    @cache
    def context() -> Context:
        database = Database(settings.resolved_database_url, redoable=True)
        return Context(name, memory_bytes, settings, database, broker, WorkloadCache(database))

    @app.task(name=STEP_TASK)
    def step_task(*ticket: Any) -> None:
        # A SIGTERM to the whole process group reaches this child too: let it save its work.
        usual = signal.signal(signal.SIGTERM, lambda *_: request_stop())
        try:
            run_step(context(), Ticket(*ticket))
        finally:
            signal.signal(signal.SIGTERM, usual)

    @app.task(name=REAP_TASK)
    def reap_task() -> None:
        reap(context())

    def on_ready(sender: Any, **_: Any) -> None:
        log(
            "worker_ready", worker=name, concurrency=settings.concurrency, memory_bytes=memory_bytes
        )
        # Advice on a setting that users lack. Celery turns it on as it starts, so this comes later.
        warnings.filterwarnings("ignore", category=CPendingDeprecationWarning)
        broker.ask_to_reap()
        sender.timer.call_repeatedly(_REAP_SECONDS, broker.ask_to_reap)

    warnings.filterwarnings("ignore", category=SecurityWarning)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # where Celery speaks in plain text
    signals.setup_logging.connect(_keep_our_logging)
    signals.worker_ready.connect(on_ready, weak=False)
    signals.worker_shutting_down.connect(lambda **_: request_stop(), weak=False)

    log("loading_kernels", note="the first start compiles them, which takes about a minute")
    compile_kernels()
    if not temporary:
        load_the_rest()
    threadpool_limits(1)
    gc.freeze()  # the children share these objects, and need not scan them
    gc.set_threshold(500_000)  # a wide table's result is many small objects, and none is garbage
    worker = app.Worker(
        concurrency=settings.concurrency,
        consumer_cls=_PromptConsumer,
        pool=Pool,
        quiet=True,
        redirect_stdouts=False,
        without_gossip=True,
        without_heartbeat=True,
        without_mingle=True,
    )
    worker.start()
    broker.pulses.stop(name)
    with best_effort("store_checkpoints"), suppress(SQLAlchemyError, OSError):
        store_checkpoints(Database(settings.resolved_database_url), broker.checkpoints)
    return worker.exitcode or 0
