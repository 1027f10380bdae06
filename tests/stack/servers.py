"""PostgreSQL, PgBouncer and Valkey, each in a private folder and on a private socket."""

import os
import secrets
import select
import shutil
import signal
import socket
import socketserver
import ssl
import subprocess
import tempfile
import threading
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import psutil
import psycopg
import redis
from psycopg.conninfo import conninfo_to_dict

from service.serve.valkey import valkey_command
from tests.stack import eventually
from tests.stack.processes import Running


class Server(Running):
    user = None

    def __init__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="digmix-test-", dir="/tmp"))

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)

    def start(self):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.process = psutil.Popen(self._command(), cwd=self.folder, user=self.user, **quiet)

        def answers():
            assert self.process.poll() is None, f"{self._command()} has exited"
            return self._answers()

        eventually(answers)


class Valkey(Server):
    """It restarts empty."""

    stop_signal = signal.SIGKILL

    def __init__(self, port=None):
        super().__init__()
        self.port = port
        self.url = f"redis://127.0.0.1:{port}/0" if port else f"unix://{self.folder}/valkey.sock"
        self.client = redis.Redis.from_url(self.url)

    def _command(self):
        listening = ["--port", str(self.port), "--bind", "127.0.0.1"] if self.port else []
        return valkey_command(self.folder) + listening

    def _answers(self):
        try:
            with closing(redis.Redis.from_url(self.url, retry=None)) as client:
                return client.ping()
        except redis.ConnectionError:
            return False

    @contextmanager
    def behind_tls(self, certificate, key):
        """Yields a loopback port that speaks TLS, which not every build can do itself."""
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        context.load_cert_chain(certificate, key)

        def relay(accepted, *_):
            with (
                suppress(OSError),
                context.wrap_socket(accepted, server_side=True) as outer,
                socket.create_connection(("127.0.0.1", self.port)) as inner,
            ):
                while ready := select.select([outer, inner], [], [], 10)[0]:
                    if not (data := ready[0].recv(2**16)):
                        return
                    (inner if ready[0] is outer else outer).sendall(data)

        with socketserver.ThreadingTCPServer(("127.0.0.1", 0), relay) as server:
            server.daemon_threads = True
            threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
            try:
                yield server.server_address[1]
            finally:
                server.shutdown()


def _postgres_programs():
    """Debian keeps them off the path, in a folder for each version."""
    if found := shutil.which("initdb"):
        return Path(found).resolve().parent
    versions = list(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    assert versions, "PostgreSQL is missing: run `make dev`"
    return max(versions, key=lambda path: float(path.parts[-3])).parent


class Postgres(Server):
    stop_signal = signal.SIGQUIT  # an immediate shutdown, so the next start recovers from a crash
    user = "nobody" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root

    def __init__(self):
        super().__init__()
        self._programs = _postgres_programs()
        if self.user:
            shutil.chown(self.folder, self.user)
        initdb = [
            self._programs / "initdb",
            "-D",
            "data",
            "-U",
            "digmix",
            "-A",
            "trust",
            "-E",
            "UTF8",
        ]
        subprocess.run(
            [*initdb, "--no-sync", "--no-locale"],
            cwd=self.folder,
            user=self.user,
            check=True,
            capture_output=True,
        )
        self.url = self._url("postgres")

    def _url(self, database):
        return f"postgresql://digmix@/{database}?host={self.folder}"

    def _command(self):
        return [self._programs / "postgres", "-D", "data", "-k", self.folder, "-h", "", "-F"]

    def _answers(self):
        try:
            psycopg.connect(self.url).close()
        except psycopg.OperationalError:
            return False
        return True

    def create_database(self, encoding="UTF8"):
        name = f"test_{secrets.token_hex(4)}"
        with psycopg.connect(self.url, autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} ENCODING {encoding} TEMPLATE template0")
        return self._url(name)

    @contextmanager
    def read_only(self, url):
        """As after a failover: every connection drops, and a new one can only read."""
        name = conninfo_to_dict(url)["dbname"]
        with psycopg.connect(self.url, autocommit=True) as connection:
            connection.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
            connection.execute(
                "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = %s",
                [name],
            )
            try:
                yield
            finally:
                connection.execute(f"ALTER DATABASE {name} RESET default_transaction_read_only")


class PgBouncer(Server):
    """In transaction mode, with two sessions that it hands out in turn."""

    PATH = f"{os.environ['PATH']}:/usr/sbin"
    user = Postgres.user

    def __init__(self, postgres):
        super().__init__()
        self._postgres = postgres
        (self.folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host={postgres.folder} user=digmix\n"
            f"[pgbouncer]\nunix_socket_dir = {self.folder}\nlisten_port = 5432\nauth_type = any\n"
            "pool_mode = transaction\ndefault_pool_size = 2\nserver_round_robin = 1\n"
        )
        if self.user:
            shutil.chown(self.folder, self.user)

    def _command(self):
        return [shutil.which("pgbouncer", path=self.PATH), "pgbouncer.ini"]

    def _answers(self):
        return (self.folder / ".s.PGSQL.5432").exists()

    def through(self, url):
        return url.replace(str(self._postgres.folder), str(self.folder))


DATABASES = ["sqlite", "postgresql"]


def new_database(request, folder):
    """The URL of an empty database, for a fixture whose `params` are DATABASES."""
    if request.param == "sqlite":
        return f"sqlite:///{folder}/digmix.sqlite3"
    return request.getfixturevalue("postgres").create_database()
