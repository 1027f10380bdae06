"""A child process that is restarted when it dies, and that does not outlive its parent."""

import ctypes
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import IO

from service.forking import Fork, can_fork
from store.logs import log

PYTHON_MODULE = (sys.executable, "-P", "-m")

_PR_SET_PDEATHSIG = 1
_STEADY_SECONDS = 10  # a child that lasted this long is not in a crash loop
_MAX_PAUSE_SECONDS = 5.0
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


def _prepare() -> None:
    """On Linux the kernel ends the child with its parent, so it can have a process group of its
    own, out of reach of Ctrl-C, and be stopped in turn."""
    os.umask(0o077)
    if _prctl:
        os.setpgid(0, 0)
        _prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))


class Child:
    """With `fork`, a command that begins with PYTHON_MODULE has its first start as a `Fork`."""

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        environment: Mapping[str, str],
        output: IO[bytes] | None,
        descriptors: Sequence[int] = (),
        *,
        fork: bool = False,
    ) -> None:
        self.name = name
        self.crashes = 0  # in quick succession
        self._command, self._environment = command, environment
        self._output, self._descriptors = output, descriptors
        self._start(fork)

    def _start(self, fork: bool = False) -> None:
        self._process: Fork | subprocess.Popen[bytes]
        if fork and self._output and can_fork():
            arguments = self._command[len(PYTHON_MODULE) :]
            self._process = Fork(arguments, self._environment, self._output, _prepare)
        else:
            self._process = subprocess.Popen(
                self._command,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=self._output,
                pass_fds=self._descriptors,
                preexec_fn=_prepare,
            )
        self._started = time.monotonic()
        self._restart_at: float | None = None

    @property
    def age(self) -> float:
        return time.monotonic() - self._started

    def keep_alive(self) -> None:
        if self._process.poll() is None:
            return
        now = time.monotonic()
        if self._restart_at is None:
            self.crashes = self.crashes + 1 if self.age < _STEADY_SECONDS else 1
            self._restart_at = now + min(self.crashes - 1, _MAX_PAUSE_SECONDS)
            log("child_died", logging.WARNING, child=self.name, exit_code=self._process.returncode)
        if now >= self._restart_at:
            self._start()

    def ask_to_stop(self, how: signal.Signals) -> None:
        self._process.send_signal(how)

    def wait_or_kill(self, deadline: float) -> None:
        while self._process.poll() is None:
            if time.monotonic() >= deadline:
                self._process.send_signal(signal.SIGKILL)
                with suppress(ProcessLookupError):  # and its own children, if it leads a group
                    os.killpg(self._process.pid, signal.SIGKILL)
            time.sleep(0.005)
