"""The folder that `sample_traits` fills, as a mapping. docs/storage.md has the layout."""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import pandas as pd
import xarray as xr

from ..checks.convergence import judge
from ..errors import suggestion
from ..model import settings_of
from ..posterior.draws import BetaDraws
from ..system.files import PathLike, replacing
from ..system.netcdf import read_netcdf
from . import datasets, migrate

FOLDER_FORMAT = 2
CALLS, RUNNING, ENDED = "calls", ".running", ".ended"
Notes = dict[str, Any]
WAITING = {"error": "It has not been fitted yet."}


def trait_key(trait: str) -> int:
    """Return a number for a trait that does not depend on which others are fitted."""
    return int.from_bytes(hashlib.sha256(trait.encode()).digest()[:6])


def write_whole(path: Path, content: bytes) -> None:
    """Replace a file in one step."""
    with replacing(path) as partial:
        partial.write_bytes(content)


def read_json(path: Path) -> Notes:
    """Return a file of notes, or none if it is gone or damaged. The posteriors do not rest on them."""
    try:
        found = dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError, FileNotFoundError, NotADirectoryError):
        return {}
    if found.get("format", 1) > FOLDER_FORMAT:
        raise ValueError(f"{path} is not in a format that this gxe_xr reads. Upgrade it.")
    return found


def _state(path: Path) -> list[int] | None:
    with suppress(FileNotFoundError):
        return [(found := path.stat()).st_size, found.st_mtime_ns]
    return None


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def _describes(notes: Notes, path: Path) -> bool:
    """Tell whether notes are those of a posterior's file as it is now."""
    if "hash" in notes:  # a copy has another time
        return bool(notes["file"] == _state(path) or notes["hash"] == _hash(path.read_bytes()))
    return migrate.describes(notes, path)


def _renewed(trait: str, notes: Notes, path: Path) -> Notes:
    """Return the notes of a posterior that was extended or replaced, or whose own are damaged."""
    post = datasets.read(path)
    if datasets.ORIGIN in post.encoding and post.outcome != trait:
        raise ValueError(f"{path} holds the trait {post.outcome!r}. Restore it.")
    verdict = judge(post, BetaDraws.of(post))
    # One that its user saved names no call, and its data are compared by its own record.
    origin = post.encoding.get(datasets.ORIGIN) or notes.get("origin", {}) | {"values": None}
    return {
        "origin": origin,
        "converged": verdict.converged,
        "iterations": settings_of(post).iterations,
        "warnings": [verdict.text] * (not verdict.converged),
    }


class TraitFolder(Mapping[str, xr.Dataset]):
    """The posteriors of many traits, each read from its file when it is asked for.

    `sample_traits` and `load` make one. Only the traits that have finished are its keys.

    Attributes
    ----------
    table
        A row for each trait: whether it ``converged``, a chain's ``iterations``, the ``warnings`` that
        `sample` would have given, and the ``error`` of one that has no posterior.
    """

    def __init__(self, folder: PathLike, traits: Iterable[str] | None = None) -> None:
        self.folder = Path(folder).expanduser().absolute()
        self._origins = migrate.folder_origins(read_json(self.folder / migrate.MANIFEST))
        self._known: dict[str, tuple[Any, Notes]] = {}
        self._traits = dict.fromkeys(self._listed() if traits is None else traits)
        if not self._traits:
            raise FileNotFoundError(f"{folder} is not a folder that sample_traits wrote.")

    def _listed(self) -> list[str]:
        """Name the traits that any call has asked for, and any others that have a file."""
        asked = sorted(
            list(read_json(p).get("traits", ())) for p in self.folder.glob(f"{CALLS}/[!.]*")
        )
        names = [*self._origins, *(name for own in asked for name in own)]
        unnamed = set(self.folder.glob(f"[!.]*-{'[0-9a-f]' * 12}.nc")) - set(map(self.path, names))
        for path in sorted(unnamed):
            with suppress(ValueError):
                name = read_netcdf(path, lambda file: str(file.outcome))
                names += [name] * (self.path(name) == path)
        return names

    def path(self, trait: str) -> Path:
        """Return a trait's NetCDF file, which `load` and the commands read like any other."""
        # The key tells apart names that a file system would not.
        return (
            self.folder / f"{re.sub(r'[^A-Za-z0-9_-]', '_', trait)[:40]}-{trait_key(trait):012x}.nc"
        )

    def store(self, trait: str, posterior: bytes | None, notes: Notes) -> None:
        """Add a trait. Its notes go last, and mark it as finished."""
        if posterior is not None:
            write_whole(self.path(trait), posterior)
            notes = notes | {"file": _state(self.path(trait)), "hash": _hash(posterior)}
        content = json.dumps(notes | {"format": FOLDER_FORMAT})
        write_whole(self.path(trait).with_suffix(".json"), content.encode())

    def notes_of(self, trait: str) -> Notes:
        """Return what is known of a trait without its posterior, as its files are now."""
        path = self.path(trait)
        state = _state(path), _state(path.with_suffix(".json"))
        if self._known.get(trait, (None,))[0] != state:
            self._known[trait] = state, self._read(trait) if state[1] else WAITING
        return self._known[trait][1]

    def _read(self, trait: str) -> Notes:
        notes = read_json((path := self.path(trait)).with_suffix(".json"))
        if not path.exists():
            return notes if "error" in notes else WAITING
        if trait in self._origins:
            notes = {"origin": self._origins[trait]} | notes
        try:
            return notes if _describes(notes, path) else _renewed(trait, notes, path)
        except ValueError as error:
            return {"error": f"{error} Or repeat the call, to fit it again."}

    @property
    def notes(self) -> dict[str, Notes]:
        """Those of every trait."""
        return {trait: self.notes_of(trait) for trait in self._traits}

    @property
    def errors(self) -> dict[str, str]:
        """Why each trait that has no posterior has none."""
        return {trait: notes["error"] for trait, notes in self.notes.items() if "error" in notes}

    @property
    def table(self) -> pd.DataFrame:
        """A row for each trait."""
        blank = {"converged": False, "iterations": 0, "warnings": [], "error": ""}
        rows = [blank | notes for notes in self.notes.values()]
        table = pd.DataFrame(rows, pd.Index(list(self._traits), name="trait"), list(blank))
        return table.assign(warnings=table.warnings.map(" ".join))

    def __getitem__(self, trait: str) -> xr.Dataset:
        """Load a trait's posterior."""
        if trait not in self:
            cause = self.errors.get(trait) or suggestion(trait, self)
            raise KeyError(f"{self.folder} has no posterior for {trait!r}. {cause}")
        return cast(xr.Dataset, datasets.read(self.path(trait)))

    def __contains__(self, trait: object) -> bool:
        """Tell whether a trait has finished, without loading it."""
        return trait in self._traits and "error" not in self.notes_of(str(trait))

    def __iter__(self) -> Iterator[str]:
        """Go through the finished traits, in the data's order."""
        return (trait for trait in self._traits if trait in self)

    def __len__(self) -> int:
        """Count the finished traits."""
        return len(self._traits) - len(self.errors)

    def __repr__(self) -> str:
        """Say where it is, and how much of it is done."""
        return f"<TraitFolder {self.folder}: {len(self):,} of {len(self._traits):,} traits>"
