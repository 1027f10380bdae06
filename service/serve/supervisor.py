"""Starts the parts, keeps them running and stops them in order."""

import http.client
import os
import shutil
import signal
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import IO

from service.configuration import StartError, checked_redis_url
from service.listening import listen
from service.scratch import keep_folder
from service.serve.children import PYTHON_MODULE, Child
from service.serve.valkey import SOCKET_NAME, valkey_command
from service.startup import lock_data_folder, open_database
from store import steps
from store.importing import lasting_imports
from store.settings import Settings, variable

_STOP_SECONDS = 8
_MAX_CRASHES_AT_START = 3
_BROKER_START_SECONDS = 3


class Stack:
    WATCH_SECONDS = 0.05

    def __init__(self, listener: socket.socket, temporary: bool) -> None:
        self._listener, self._temporary = listener, temporary
        host, self._port, *_ = listener.getsockname()
        self._host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        self.url = f"http://{f'[{self._host}]' if ':' in self._host else self._host}:{self._port}"
        self._children: dict[str, Child] = {}
        self._broker_socket: Path | None = None

    def start_broker(self, folder: Path, output: IO[bytes] | None) -> str:
        """Returns its URL."""
        self._children["broker"] = Child("broker", valkey_command(folder), os.environ, output)
        self._broker_socket = folder / SOCKET_NAME
        return f"unix://{self._broker_socket}"

    def start_parts(self, environment: dict[str, str], output: IO[bytes] | None) -> None:
        """A lasting service runs each as a program of its own, which `ps` can tell apart."""
        if self._temporary:
            with lasting_imports():
                import_module("store.broker")  # both need it, and a fork gets it for nothing
        descriptor = self._listener.fileno()
        for name, arguments, descriptors in (
            ("worker", ["worker", *["temporary"] * self._temporary], []),
            ("gateway", ["service.gateway", str(descriptor)], [descriptor]),
        ):
            command = [*PYTHON_MODULE, *arguments]
            self._children[name] = Child(
                name, command, environment, output, descriptors, fork=self._temporary
            )

    def keep_alive(self) -> None:
        if self._broker_socket and not self._broker_socket.exists():  # /tmp has been cleaned
            with suppress(OSError):
                keep_folder(self._broker_socket.parent)
            if self._children["broker"].age > _BROKER_START_SECONDS:
                self._children["broker"].wait_or_kill(deadline=0)
        for child in self._children.values():
            child.keep_alive()

    def check_starting(self) -> None:
        for child in self._children.values():
            if child.crashes >= _MAX_CRASHES_AT_START:
                raise StartError(f"The {child.name} keeps failing as it starts.")

    def is_ready(self) -> bool:
        try:
            with closing(http.client.HTTPConnection(self._host, self._port, timeout=1)) as probe:
                probe.request("GET", "/readyz")
                return probe.getresponse().status == 200
        except (OSError, http.client.HTTPException):
            return False

    def close(self) -> None:
        """The broker goes last, since the worker saves its chains from it. A temporary stack has
        nothing to save, and only its gateway has anything to tidy."""
        for names in (("worker", "gateway"), ("broker",)):
            children = [self._children.pop(name) for name in names if name in self._children]
            deadline = time.monotonic() + _STOP_SECONDS
            for child in children:
                hasty = self._temporary and child.name == "gateway"
                child.ask_to_stop(signal.SIGUSR1 if hasty else signal.SIGTERM)
            for child in children:
                child.wait_or_kill(0 if self._temporary and child.name != "gateway" else deadline)
        self._listener.close()


def serve(settings: Settings, host: str, port: int) -> None:
    """Run until SIGTERM, SIGHUP or Ctrl-C."""
    received: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda number, _: received.append(number))
    with running(settings, host, port, output=None) as stack:
        print(f"digmix is starting at {stack.url}, with its data in {settings.data_dir}.")
        print("The first start compiles the sampler, which takes about a minute.", flush=True)
        ready, start = False, time.monotonic()
        while not received:
            stack.keep_alive()
            if not ready:
                stack.check_starting()
                if ready := stack.is_ready():
                    print(f"digmix is ready. Open {stack.url}, or stop it with Ctrl-C.", flush=True)
                else:  # ask less and less often, and leave the core to the compiler
                    time.sleep(min((time.monotonic() - start) / 50, 0.5))
            time.sleep(stack.WATCH_SECONDS)


@contextmanager
def running(
    settings: Settings, host: str, port: int, output: IO[bytes] | None, *, temporary: bool = False
) -> Iterator[Stack]:
    if settings.redis_url is not None:
        checked_redis_url(settings)
    with ExitStack() as cleanup:
        folder = settings.data_dir.resolve()
        cleanup.enter_context(lock_data_folder(folder))
        with open_database(settings, migrate=True, writing=True) as database:
            # Holding the socket here lets connections wait out a restart of the gateway.
            listener = cleanup.enter_context(listen(settings, database, host, port))
            if settings.database_url is None:
                steps.expire_all(database)
        scratch = folder / "digmix-scratch"
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir(mode=0o700)
        cleanup.callback(shutil.rmtree, scratch, ignore_errors=True)
        # A socket's path must be short, so it cannot live in the data folder.
        sockets = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="digmix-", dir="/tmp"))

        stack = cleanup.enter_context(closing(Stack(listener, temporary)))
        if settings.redis_url is None:
            url = stack.start_broker(Path(sockets), output)
            settings = settings.model_copy(update={"redis_url": url})
        stack.start_parts(_environment(settings) | {"TMPDIR": str(scratch)}, output)
        yield stack


def _environment(settings: Settings) -> dict[str, str]:
    """An empty variable counts as unset."""
    values = {variable(name): "" if value is None else str(value) for name, value in settings}
    return {**os.environ, **values}
