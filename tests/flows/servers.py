"""Real PostgreSQL, S3 and SFTP servers on loopback, and a relay that cuts a connection."""

import contextlib
import json
import os
import select
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

from tests.support import free_port, wait_for

#: With characters that mean something in a URL.
PASSWORD = "s3cr/t@w:rd%41"
_TOOLS = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "opcap-test-tools", "bin")
_PACKAGES = {
    "initdb": "PostgreSQL: apt install postgresql",
    "weed": f"SeaweedFS for S3 and SFTP: micromamba create -p {_TOOLS.parent} -c conda-forge seaweedfs",
}


def _program(name, *folders):
    found = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], *map(str, folders)]))
    return Path(found) if found else pytest.skip(f"needs {_PACKAGES[name]}")


@contextlib.contextmanager
def _started(command, folder, stop, **options):
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, cwd=folder, **options) as process,
    ):
        try:
            yield process
        finally:
            process.send_signal(stop)


def _when_up(attempt, process, folder):
    def is_up():
        assert process.poll() is None, (folder / "log").read_text()
        with contextlib.suppress(Exception):
            attempt()
            return True

    wait_for(is_up, f"the server in {folder}")
    listening = [each for each in psutil.Process(process.pid).net_connections() if each.status == "LISTEN"]
    assert {each.laddr.ip for each in listening} == {"127.0.0.1"}


@dataclass
class Postgres:
    port: int

    def execute(self, statement, rows=None):
        import psycopg

        address = {"host": "127.0.0.1", "port": self.port, "dbname": "postgres"}
        with psycopg.connect(**address, user="risk", password=PASSWORD) as connection:
            if rows is not None:
                return connection.cursor().executemany(statement, rows)
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def load(self, frame):
        self.execute(
            "DROP TABLE IF EXISTS losses; CREATE TABLE losses "
            "(event_id text, date date, amount numeric(18, 3), business_line text, event_type text)"
        )
        self.execute("INSERT INTO losses VALUES (%s, %s, %s, %s, %s)", frame.to_numpy().tolist())


@contextlib.contextmanager
def postgres_server():
    pytest.importorskip("psycopg", reason="needs the postgres extra")
    initdb = _program("initdb", *Path("/usr/lib/postgresql").glob("*/bin"))
    # PostgreSQL refuses to run as root.
    user = {"user": "nobody"} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory(prefix="opcap-postgres-") as name:
        folder, server = Path(name), Postgres(free_port())
        (folder / "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, "nobody")
        options = ["-U", "risk", "--pwfile=password", "--auth=scram-sha-256", "--no-sync", "-E", "UTF8"]
        subprocess.run([initdb, "-D", "data", *options], cwd=folder, check=True, capture_output=True, **user)
        command = [
            initdb.with_name("postgres"),
            "-D",
            "data",
            "-h",
            "127.0.0.1",
            "-p",
            server.port,
            "-k",
            "",
            "-F",
        ]
        with _started(command, folder, signal.SIGQUIT, **user) as process:
            _when_up(lambda: server.execute("SELECT 1"), process, folder)
            yield server


@dataclass
class Store:
    """One bucket, `losses`, which is also `/buckets/losses` by SFTP."""

    s3_port: int
    sftp_port: int
    host_key: str

    @property
    def files(self):
        import s3fs

        endpoint = f"http://127.0.0.1:{self.s3_port}"
        # In its first seconds the server can refuse an upload while its parts find each other.
        patient = {"retries": {"total_max_attempts": 8}}
        return s3fs.S3FileSystem(
            key="risk",
            secret=PASSWORD,
            endpoint_url=endpoint,
            use_listings_cache=False,
            config_kwargs=patient,
        )


@contextlib.contextmanager
def store_server(folder):
    pytest.importorskip("s3fs", reason="needs the s3 extra")
    paramiko = pytest.importorskip("paramiko", reason="needs the sftp extra")
    key = paramiko.ECDSAKey.generate()
    key.write_private_key_file(str(folder / "host_key"))
    identity = {"name": "risk", "credentials": [{"accessKey": "risk", "secretKey": PASSWORD}]}
    (folder / "s3.json").write_text(json.dumps({"identities": [{**identity, "actions": ["Admin"]}]}))
    user = {"Username": "risk", "Password": PASSWORD, "HomeDir": "/", "Permissions": {"/": ["*"]}}
    (folder / "users.json").write_text(json.dumps([user]))
    ports = set()
    while len(ports) < 9:
        ports.add(free_port())
    names = [f"{part}.port{kind}" for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")]
    ports = dict(zip([*names, "sftp.port"], ports, strict=True))
    command = [
        *(_program("weed", _TOOLS), "server", f"-dir={folder}", "-ip=127.0.0.1", "-ip.bind=127.0.0.1"),
        *("-master.telemetry=false", "-master.peers=none", "-master.volumeSizeLimitMB=16"),
        *(
            "-volume.minFreeSpace=0",
            "-s3",
            "-s3.ip.bind=127.0.0.1",
            "-s3.port.iceberg=0",
            "-s3.config=s3.json",
        ),
        *("-sftp", "-sftp.sshPrivateKey=host_key", "-sftp.userStoreFile=users.json"),
        *(f"-{part}.localSocket={part}.sock" for part in ("filer", "s3", "sftp")),
        *(f"-{name}={port}" for name, port in ports.items()),
    ]
    store = Store(ports["s3.port"], ports["sftp.port"], f"{key.get_name()} {key.get_base64()}")

    def make_bucket():
        socket.create_connection(("127.0.0.1", store.sftp_port)).close()
        socket.create_connection(("127.0.0.1", store.s3_port)).close()
        with contextlib.suppress(FileExistsError):
            store.files.mkdir("losses")
        store.files.pipe("losses/probe", b"up")

    with _started(command, folder, signal.SIGKILL) as process:
        _when_up(make_bucket, process, folder)
        yield store


@contextlib.contextmanager
def cutting_relay(port, limit):
    """A port that leads to `port`, until `limit` bytes have come back. From then on it hangs up."""
    passed = 0

    def relay(client):
        nonlocal passed
        with client, socket.create_connection(("127.0.0.1", port)) as server, contextlib.suppress(OSError):
            while passed < limit:
                for ready in select.select([client, server], [], [])[0]:
                    if not (data := ready.recv(4096)):
                        return
                    passed += len(data) * (ready is server)
                    (client if ready is server else server).sendall(data)

    def accept():
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=relay, args=(listener.accept()[0],), daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield listener.getsockname()[1]
        listener.shutdown(socket.SHUT_RDWR)
    assert passed >= limit
