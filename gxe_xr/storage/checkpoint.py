"""A file that holds unfinished work: SQLite, whose transactions survive kill -9 and full disks."""

import json
import re
import sqlite3
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

from ..errors import ModelWarning, warn
from ..model.model import NUMBERS, differences, differing, flat
from ..model.settings import LENGTHS, Settings
from ..system.files import PathLike, writable_path
from . import migrate

CHECKPOINT_FORMAT = 1
APPLICATION_ID = int.from_bytes(b"gxex")
FLUSH_SECONDS = 1.0
BESIDE = re.compile(r"^\w+ \d+: ")  # before the names of a run that lies beside another
CHOSEN = ("priors", "likelihood", "adjust", "trait", "terms", "slabs", "filled", *NUMBERS)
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

    def _descriptions(self) -> dict[str, dict[str, Any]]:
        rows = self._connection.execute("SELECT name, description FROM descriptions")
        stored = {name: json.loads(text) for name, text in rows}
        call = stored.get("call", {})
        return {k: migrate.checkpointed(v, call, bool(BESIDE.match(k))) for k, v in stored.items()}

    def seed(self, given: Any, fresh: int) -> int:
        """Return the seed to use. A call that gave none takes over the one that is stored."""
        stored = self._descriptions().get("call")
        return int(stored["seed"]) if given is None and stored else fresh

    def lengths(self, asked: Settings) -> dict[str, int]:
        """Return the stored run's `warmup` and `thin`, where a call leaves them open."""
        open_ = [name for name in LENGTHS if getattr(asked, name) is None]
        return {k: run[k] for run in self._descriptions().values() for k in open_ if k in run}

    def begin(self, name: str, description: Mapping[str, Any]) -> str:
        """Describe a part of the call, or refuse a file of another. Return what its jobs' names begin with.

        If the same call had another model, those jobs stay as they are, and new ones lie beside them.
        """
        now, stored = flat(description), self._descriptions()
        runs = {k.removesuffix(name): v for k, v in stored.items() if BESIDE.sub("", k) == name}
        changes = {
            k: differences(run | {"request": 0}, now | {"request": 0}) for k, run in runs.items()
        }
        prefix = next((k for k, changed in changes.items() if not changed), None)
        if prefix is None and runs and _is_other_call(runs[""], now):
            raise ValueError(
                f"`checkpoint` {self._path} is from another run: {'; '.join(changes[''])}. Repeat the "
                "original call, or name a new file."
            )
        if prefix is None:
            with self._connection:
                row = [(prefix := f"run {len(runs) + 1}: " * bool(runs)) + name, json.dumps(now)]
                self._connection.execute("INSERT INTO descriptions VALUES (?, ?)", row)
        if prefix:
            was_plain = "adjust" in now and not {"adjust", "trait"} & runs[""].keys()
            warn(
                f"`checkpoint` {self._path} was begun by an earlier gxe_xr, which fitted another model: "
                f"{'; '.join(changes[''])}. So this is a new run. The old draws stay in the file."
                + " With adjust=None, they go on as the paper's model."
                * was_plain,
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
        state = _unsealed(row[1]) if row else None
        return state and migrate.state(state), [_unsealed(blob) for (blob,) in outputs]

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


def _is_other_call(stored: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
    """Tell whether two runs differ in more than what the library chose for them."""
    changed = set(differing(stored, now))
    if "request" not in stored:  # and which groups are hashed follows from the choices
        changed -= {"request", *(key for key in changed if (key in stored) != (key in now))}
    return any(key.split(".")[0] not in CHOSEN for key in changed)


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
