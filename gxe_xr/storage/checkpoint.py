"""A file that holds unfinished work: SQLite, whose transactions survive kill -9 and full disks."""

import json
import sqlite3
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

from ..errors import ModelWarning, warn
from ..model.settings import EDITION, IMPLIED
from ..system.files import PathLike, writable_path

CHECKPOINT_FORMAT = 1
APPLICATION_ID = int.from_bytes(b"gxex")
FLUSH_SECONDS = 1.0
TABLES = f"""
    BEGIN;
    PRAGMA application_id = {APPLICATION_ID};
    PRAGMA user_version = {CHECKPOINT_FORMAT};
    CREATE TABLE descriptions (name TEXT PRIMARY KEY, description TEXT);
    CREATE TABLE states (job TEXT PRIMARY KEY, steps INTEGER, state BLOB);
    CREATE TABLE outputs (job TEXT, step INTEGER, output BLOB, PRIMARY KEY (job, step));
    COMMIT;
"""


def _sealed(blob: bytes) -> bytes:
    return zlib.crc32(blob).to_bytes(4) + blob


def _unsealed(blob: bytes) -> bytes:
    if _sealed(blob[4:]) != blob:
        raise sqlite3.DatabaseError("a checksum does not match")
    return blob[4:]


class Checkpoint:
    """Each job's outputs so far and latest state, with descriptions of what the jobs are."""

    def __init__(self, connection: sqlite3.Connection, path: PathLike) -> None:
        self._connection, self._path = connection, path
        self._unwritten: list[tuple[str, int, bytes, bytes]] = []
        self._flushed = -FLUSH_SECONDS

    def seed(self, given: Any, fresh: int) -> int:
        """Return the seed to use. A call that gave none takes over the one that is stored."""
        stored = self._description("call")
        return int(stored["seed"]) if given is None and stored else fresh

    def _description(self, name: str) -> dict[str, Any] | None:
        query = "SELECT description FROM descriptions WHERE name = ?"
        row = self._connection.execute(query, [name]).fetchone()
        return json.loads(row[0]) if row else None

    def begin(self, call: Mapping[str, Any]) -> None:
        """Store a description of the call, or refuse the file if it holds another."""
        self.require("call", {**call, "edition": EDITION})

    def require(self, name: str, description: Mapping[str, Any]) -> None:
        """Likewise, for any named part of the call."""
        if (stored := self._description(name)) is None:
            with self._connection:
                row = [name, json.dumps(description)]
                self._connection.execute("INSERT INTO descriptions VALUES (?, ?)", row)
        elif found := differences(stored, description):
            raise ValueError(
                f"`checkpoint` {self._path} is from another run: {'; '.join(found)}. Repeat the "
                "original call, or name a new file."
            )

    def run_of(self, name: str, description: Mapping[str, Any]) -> str:
        """Do as `require` does for a run, and return what to put before the names of its jobs.

        If an earlier edition chose another model, its jobs stay as they are, and new ones lie beside them.
        """
        edition = (self._description("call") or {}).get("edition", 1)
        if (stored := self._description(name)) is None or edition >= EDITION:
            self.require(name, description)
            return ""
        chosen = filter(_is_chosen, stored | dict(description))
        as_it_was = {**description, **{key: stored.get(key) for key in chosen}}
        self.require(name, as_it_was)
        changed = differences(as_it_was, description)
        if edition < 3 and stored.get("adjust"):  # in ways that a description does not show
            changed = changed or ["its adjustments have been corrected"]
        if not changed:
            return ""
        self.require(f"{(prefix := f'edition {EDITION}: ')}{name}", description)
        plain = " With adjust=None, they go on as the paper's model." * (
            "adjust" not in stored and not stored.get("trait") and "adjust" in description
        )
        warn(
            f"`checkpoint` {self._path} was begun by an earlier gxe_xr, which fitted another model: "
            f"{'; '.join(changed)}. So this is a new run. The old draws stay in the file.{plain}",
            ModelWarning,
        )
        return prefix

    def restore(self, job: str) -> tuple[bytes | None, list[bytes]]:
        """Return a job's latest state, and its outputs in order."""
        execute = self._connection.execute
        row = execute("SELECT steps, state FROM states WHERE job = ?", [job]).fetchone()
        outputs = execute(
            "SELECT output FROM outputs WHERE job = ? ORDER BY step", [job]
        ).fetchall()
        if len(outputs) != (row[0] if row else 0):
            raise sqlite3.DatabaseError("steps are missing")
        return _unsealed(row[1]) if row else None, [_unsealed(blob) for (blob,) in outputs]

    def record(self, job: str, step: int, state: bytes, output: bytes) -> None:
        """Add a job's step, counted from 1. It reaches the disk with the next flush."""
        self._unwritten.append((job, step, state, output))
        if time.monotonic() - self._flushed >= FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        """Write the recorded steps in one transaction."""
        steps, self._unwritten = self._unwritten, []
        outputs = [(job, step, _sealed(output)) for job, step, _, output in steps]
        states = {job: (job, step, _sealed(state)) for job, step, state, _ in steps}
        with self._connection as connection:
            connection.executemany("INSERT INTO outputs VALUES (?, ?, ?)", outputs)
            connection.executemany("REPLACE INTO states VALUES (?, ?, ?)", states.values())
        self._flushed = time.monotonic()


def _is_chosen(key: str) -> bool:
    """Tell whether a part of a run's description can follow from the defaults, and so change with them."""
    is_prior = key.startswith("priors.")
    return (
        is_prior
        or key.startswith("data groups")
        or key in ("adjust", "likelihood", "trait", *IMPLIED)
    )


def differences(stored: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Name what differs. Keys that start with "data " hold hashes, which are not worth showing."""
    stored, now = json.loads(json.dumps([stored, now]))
    return [
        f"the data differ in {key.removeprefix('data ')}"
        if key.startswith("data ")
        else f"{key} was {stored.get(key)!r} and is now {now.get(key)!r}"
        for key in {**stored, **now}
        if stored.get(key) != now.get(key) and key not in ("edition", "gxe_xr version")
    ]


def _initialise(connection: sqlite3.Connection, path: PathLike) -> None:
    def value(query: str) -> Any:
        return connection.execute(query).fetchone()[0]

    if value("SELECT count(*) FROM sqlite_master") == 0:
        connection.executescript(TABLES)
    if value("PRAGMA application_id") != APPLICATION_ID:
        raise sqlite3.DatabaseError("it is another program's database")
    if (found := value("PRAGMA user_version")) != CHECKPOINT_FORMAT:
        raise ValueError(
            f"`checkpoint` {path} has format {found}, and this gxe_xr reads format "
            f"{CHECKPOINT_FORMAT}. Resume it with the gxe_xr that wrote it, or name a new file."
        )


def _explained(error: sqlite3.Error, path: PathLike) -> Exception:
    code = getattr(error, "sqlite_errorname", "")
    if isinstance(error, sqlite3.IntegrityError) or code.startswith("SQLITE_BUSY"):
        return OSError(
            f"`checkpoint` {path} is in use by another run. Stop that, or name a new file."
        )
    if code.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY")):
        return OSError(
            f"Could not write `checkpoint` {path}: {error}. If the disk or quota is full, free some "
            "space. The earlier progress is whole, and the same call resumes from it."
        )
    return ValueError(
        f"`checkpoint` {path} is damaged, or is not in gxe_xr's checkpoint format ({error}). It was "
        "left as it is. Name a new file."
    )


@contextmanager
def open_checkpoint(path: PathLike | None) -> Iterator[Checkpoint | None]:
    """Open or create a checkpoint, if there is a path. Leaving, also by Ctrl-C, flushes it."""
    if path is None:
        yield None
        return
    target = writable_path(path, "checkpoint")
    try:
        with closing(sqlite3.connect(target)) as connection:
            _initialise(connection, path)
            checkpoint = Checkpoint(connection, path)
            try:
                yield checkpoint
            finally:
                checkpoint.flush()
    except sqlite3.Error as error:
        raise _explained(error, path) from error
