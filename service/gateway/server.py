"""Runs the gateway on a socket, until it is told to stop."""

import os
import signal
import socket
import sys
from typing import Any

import uvicorn

from service.listening import is_loopback
from service.operations.processes import SideProcesses
from store.broker import Broker
from store.database import Database
from store.importing import lasting_imports
from store.logs import log
from store.settings import VERSION, Settings

_GRACE_SECONDS = 3


class _Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        app: Any = self.config.app
        app.state.gateway.endings.closing = True
        await super().shutdown(sockets)


def run_gateway(settings: Settings, redis_url: str, listener: socket.socket) -> None:
    processes = SideProcesses(settings)  # first, so that one gets ready while the routes load

    def quit_at_once(*_: object) -> None:
        """For a temporary stack, which has no request to wait for."""
        processes.close()
        os._exit(0)

    signal.signal(signal.SIGUSR1, quit_at_once)
    host, port, *_ = listener.getsockname()
    with lasting_imports():
        from service.gateway.app import create_app
        from service.gateway.state import Gateway
        from service.gateway.waiting import Endings

        gateway = Gateway(
            settings,
            Database(settings.resolved_database_url),
            Broker(redis_url),
            Endings(redis_url),
            processes,
            locked=settings.require_key or not is_loopback(host),
        )
        app = create_app(gateway)
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        timeout_keep_alive=75,  # longer than clients and proxies keep an idle connection
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )
    log("gateway_listening", host=host, port=port, version=VERSION)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # uvicorn raises it again once it is done
    _Server(config).run([listener])
