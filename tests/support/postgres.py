"""Studies in the real PostgreSQL; and a server or a pooler of the test's own."""

import os
import secrets
import select
import shutil
import socket
import socketserver
import subprocess
import tempfile
import threading
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import psycopg

from . import is_listening, require, running, spare_port, wait_until

PORT = 5432
# Neither program runs as the superuser.
AS_NOBODY = {"user": "nobody", "group": "nogroup"} if os.getuid() == 0 else {}


def url_of(study, port=PORT, login=""):
    return f"postgresql://{login}127.0.0.1:{port}/test?study={study}"


def via(url, port):
    return url.replace(f":{urlsplit(url).port}/", f":{port}/")


def connect(url):
    """As an administrator would, with the study's tables at hand."""
    (study,) = parse_qs(urlsplit(url).query)["study"]
    options = f'-c search_path="detc_{study}"'
    return psycopg.connect(url.partition("?")[0], autocommit=True, options=options)


def drop(url):
    with connect(url) as db:
        db.execute(f'DROP SCHEMA IF EXISTS "detc_{url.partition("study=")[2]}" CASCADE')


@contextmanager
def study_url():
    """The address of a study that does not exist yet. It is dropped afterwards."""
    require(is_listening(PORT), "needs PostgreSQL on port 5432, with trust and a database `test`")
    url = url_of(f"test-{secrets.token_hex(4)}")
    try:
        yield url
    finally:
        drop(url)


@contextmanager
def _open_folder():
    with tempfile.TemporaryDirectory() as folder:
        if AS_NOBODY:
            shutil.chown(folder, **AS_NOBODY)
        yield Path(folder)


def _program(name):
    folders = [*map(str, Path("/usr/lib/postgresql").glob("*/bin")), "/usr/sbin"]
    found = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], *folders]))
    require(found, f"needs the program {name}")
    return found


class Server:
    """It trusts the account `admin`, and asks every other for its password."""

    def __init__(self, folder, primary=None):
        self.port, self._data = spare_port(), folder / "data"
        if primary is None:
            options = ["--encoding=UTF8", "--no-locale", "--auth=trust"]
            self._run("initdb", "--username=admin", "--no-sync", *options)
        else:
            options = ["--host=127.0.0.1", f"--port={primary.port}", "--write-recovery-conf"]
            self._run("pg_basebackup", "--username=admin", "--no-sync", "-cfast", *options)
        rules = "host all,replication admin 127.0.0.1/32 trust\n"
        rules += "host all all 127.0.0.1/32 scram-sha-256\n"
        (self._data / "pg_hba.conf").write_text(rules)
        with (self._data / "postgresql.conf").open("a") as settings:
            settings.write(f"port = {self.port}\nunix_socket_directories = ''\n")
            settings.write("listen_addresses = '127.0.0.1'\n")

    def _run(self, name, *words):
        command = [_program(name), "--pgdata", self._data, *words]
        subprocess.run(
            command, cwd=self._data.parent, stdout=subprocess.DEVNULL, check=True, **AS_NOBODY
        )

    def url(self, study="study", login="admin@"):
        return url_of(study, self.port, login)

    def execute(self, *statements, database="test"):
        address = f"postgresql://admin@127.0.0.1:{self.port}/{database}"
        with psycopg.connect(address, autocommit=True) as db:
            for statement in statements:
                db.execute(statement)

    def start(self):
        self._run("pg_ctl", "start", "--log", self._data / "log")

    def promote(self):
        self._run("pg_ctl", "promote")

    def crash(self):
        """Its next start recovers from the log."""
        if (self._data / "postmaster.pid").exists():
            self._run("pg_ctl", "stop", "--mode=immediate")


@contextmanager
def own_server():
    with _open_folder() as folder:
        server = Server(folder)
        server.start()
        try:
            server.execute("CREATE DATABASE test", database="postgres")
            yield server
        finally:
            server.crash()


@contextmanager
def standby_of(primary):
    """A synchronous one: it has every commit that the primary has acknowledged."""
    with _open_folder() as folder:
        standby = Server(folder, primary)
        standby.start()
        try:
            primary.execute(
                "ALTER SYSTEM SET synchronous_standby_names = '*'", "SELECT pg_reload_conf()"
            )
            yield standby
        finally:
            standby.crash()


class Address(socketserver.ThreadingTCPServer):
    """A port that leads to one server or another, as a managed database's name does."""

    daemon_threads = allow_reuse_address = True

    def __init__(self, server):
        super().__init__(("127.0.0.1", spare_port()), None)
        self.port, self._server, self._sockets = self.server_address[1], server, []
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def finish_request(self, near, _):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self._server.port)) as far:
            self._sockets.append(near)
            while data := (source := select.select([near, far], [], [])[0][0]).recv(65536):
                (far if source is near else near).sendall(data)

    def lead_to(self, server, cut=True):
        self._server = server
        while cut and self._sockets:
            with suppress(OSError):
                self._sockets.pop().shutdown(socket.SHUT_RDWR)

    def server_close(self):
        self.shutdown()
        super().server_close()


@contextmanager
def pgbouncer():
    """In transaction mode, before the shared server. Yields its port."""
    program, port = _program("pgbouncer"), spare_port()
    with connect(url_of("none")) as db:
        user = db.info.user
    with _open_folder() as folder:
        (folder / "pool.ini").write_text(
            f"[databases]\ntest = host=127.0.0.1 port={PORT} user={user}\n[pgbouncer]\n"
            f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
            "pool_mode = transaction\ndefault_pool_size = 4\nserver_round_robin = 1\n"
        )
        with running(program, folder / "pool.ini", log="pgbouncer.log", **AS_NOBODY):
            wait_until(lambda: is_listening(port))
            yield port
