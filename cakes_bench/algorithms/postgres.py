"""Somewhere to put a table in PostgreSQL: a throwaway server, or a schema of our own in the user's."""

import os
import pwd
import shutil
import subprocess
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import psycopg
from psycopg import sql
from psycopg.conninfo import make_conninfo

from cakes_bench.algorithms import guardian
from cakes_bench.algorithms.base import UnsuitedError
from cakes_bench.common.errors import InputError

_INSTALL = "`conda install -c conda-forge postgresql pgvector` installs both, or give `params: {url: ...}`"
_START_SECONDS = 120
_USER = "cakes"


class Place(NamedTuple):
    conninfo: str
    schema: str
    server_pid: int | None  # None for the user's server

    def connect(self) -> psycopg.Connection[Any]:
        """Connect with a search path of our schema, where tables are made, and then the one with pgvector's types."""
        connection = psycopg.connect(self.conninfo, autocommit=True, application_name=self.schema)
        home = "SELECT nspname FROM pg_extension JOIN pg_namespace n ON n.oid = extnamespace WHERE extname = 'vector'"
        schemas = [self.schema, *(name for (name,) in connection.execute(home))]
        connection.execute(sql.SQL("SET search_path = {}").format(sql.SQL(", ").join(map(sql.Identifier, schemas))))
        return connection


def programs() -> Path | None:
    """Find the folder of PostgreSQL's programs. Debian puts only wrappers on the PATH, but `pg_config` knows it."""
    if found := shutil.which("initdb"):
        return Path(found).resolve().parent
    if found := shutil.which("pg_config"):
        folder = Path(subprocess.check_output([found, "--bindir"], text=True).strip())
        return folder if (folder / "initdb").exists() else None
    return None


def in_users_server(holder: guardian.Guardian, url: str) -> Place:
    place = Place(url, f"cakes_bench_{uuid.uuid4().hex}", None)
    try:
        connection = place.connect()
    except psycopg.ProgrammingError:  # its text quotes the part at fault, which may be the password
        raise InputError("url: PostgreSQL cannot read it; percent-encode any special characters") from None
    except psycopg.OperationalError as error:
        raise InputError(f"url: {str(error).splitlines()[0]}") from None
    with connection:
        if not connection.execute("SELECT FROM pg_extension WHERE extname = 'vector'").rowcount:
            raise UnsuitedError("that database lacks pgvector; run `CREATE EXTENSION vector` there first")
        holder.hold(guardian.schema, url, place.schema)
        connection.execute(sql.SQL("CREATE SCHEMA {}").format(sql.Identifier(place.schema)))
    return place


def in_own_server(holder: guardian.Guardian, settings: dict[str, Any]) -> Place:
    """Start a throwaway server. It listens only on a Unix socket, in a folder that no other user can enter."""
    if (binaries := programs()) is None:
        raise UnsuitedError(f"PostgreSQL's initdb is not on the PATH; {_INSTALL}")
    nobody = pwd.getpwnam("nobody") if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root
    folder = Path(holder.hold(guardian.folder, nobody and nobody.pw_uid))
    options: dict[str, Any] = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []} if nobody else {}
    options |= {"cwd": str(folder), "env": {name: text for name, text in os.environ.items() if name[:2] != "PG"}}
    initdb = [f"{binaries}/initdb", "-D", "data", "-U", _USER, "--auth=trust", "--no-sync", "--no-locale", "-E", "UTF8"]
    try:
        subprocess.run(initdb, check=True, capture_output=True, text=True, **options)
    except PermissionError:
        raise UnsuitedError(f"as root, PostgreSQL runs as `nobody`, who cannot reach {binaries} or {folder}") from None
    except subprocess.CalledProcessError as error:
        raise InputError(f"initdb failed: {error.stderr.strip()}") from None
    settings = {"listen_addresses": "", "unix_socket_directories": f'"{folder}"', **settings}
    command = [str(binaries / "postgres"), "-D", "data", *(f"--{name}={value}" for name, value in settings.items())]
    pid = holder.hold(guardian.server, command, str(folder / "log"), options)
    # The blanks keep the user's own PG variables from leading elsewhere.
    where = {"host": str(folder), "hostaddr": "", "port": "5432", "options": ""}
    place = Place(make_conninfo(user=_USER, dbname="postgres", **where), "public", pid)
    with _once_started(place, folder / "log") as connection:
        if not connection.execute("SELECT FROM pg_available_extensions WHERE name = 'vector'").rowcount:
            raise UnsuitedError(f"the first PostgreSQL on your PATH, in {binaries}, lacks pgvector; {_INSTALL}")
        connection.execute("CREATE EXTENSION vector")
    return place


def _once_started(place: Place, log: Path) -> psycopg.Connection[Any]:
    server, deadline = psutil.Process(place.server_pid), time.monotonic() + _START_SECONDS
    while server.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
        with suppress(psycopg.OperationalError):
            return place.connect()
        time.sleep(0.02)
    raise InputError(f"PostgreSQL did not start: {' '.join(log.read_text(errors='replace').splitlines()[-3:])}")
