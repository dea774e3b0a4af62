"""The folder that `sample_traits` fills, and the mapping that reads it. docs/storage.md has the layout."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import pandas as pd
import xarray as xr

from ..errors import few, suggestion
from ..system.files import PathLike, replacing
from . import datasets
from .checkpoint import differences

MANIFEST = "traits.json"
FOLDER_FORMAT = 1


def trait_key(trait: str) -> int:
    """Return a number for a trait that does not depend on which others are fitted."""
    return int.from_bytes(hashlib.sha256(trait.encode()).digest()[:6])


def _write(path: Path, content: bytes) -> None:
    with replacing(path) as partial:
        partial.write_bytes(content)


def _read(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is damaged ({error}). Delete it, and repeat the call.") from error


def stored_call(folder: PathLike) -> dict[str, Any] | None:
    """Return what a folder was begun with, or None if it is new."""
    root = Path(folder).expanduser()
    if root.is_file():
        raise NotADirectoryError(f"`folder` {folder} is a file. Name a folder.")
    if not (root / MANIFEST).exists():
        return None
    if (found := _read(root / MANIFEST)).get("format") != FOLDER_FORMAT:
        raise ValueError(
            f"{root / MANIFEST} is not in a format that this gxe_xr reads. Upgrade it."
        )
    return dict(found)


def begin(folder: PathLike, call: Mapping[str, Any], hashes: Mapping[str, str]) -> None:
    """Tie a folder to a call and to each trait's values, or refuse one that holds results of another."""
    stored, root = stored_call(folder) or {"traits": {}}, Path(folder).expanduser()
    done: Mapping[str, Any] = TraitFolder(folder) if stored["traits"] else {}
    causes = differences(stored["call"], call) if done else []
    if changed := [k for k, v in hashes.items() if k in done and stored["traits"][k] != v]:
        causes.append(f"the values of {few(changed)} differ")
    if causes:
        raise ValueError(
            f"`folder` {folder} is from another run: {'; '.join(causes)}. Repeat the original call, or "
            "name a new folder."
        )
    root.mkdir(parents=True, exist_ok=True)
    manifest = {"format": FOLDER_FORMAT, "call": call, "traits": stored["traits"] | dict(hashes)}
    _write(root / MANIFEST, json.dumps(manifest).encode())


class TraitFolder(Mapping[str, xr.Dataset]):
    """The posteriors of many traits, each read from its file when it is asked for.

    `sample_traits` and `load` make one. Only the traits that have finished are its keys.

    Attributes
    ----------
    table
        A row for each trait: whether it ``converged``, a chain's ``iterations``, the ``warnings`` that
        `sample` would have given, and the ``error`` of one that has no posterior.
    """

    def __init__(self, folder: PathLike, traits: Any = None) -> None:
        if (stored := stored_call(folder)) is None:
            raise FileNotFoundError(f"{folder} is not a folder that sample_traits wrote.")
        self.folder = Path(folder).expanduser().absolute()
        self._traits = list(stored["traits"] if traits is None else traits)

    def path(self, trait: str) -> Path:
        """Return a trait's NetCDF file, which `load` and the commands read like any other."""
        # The key tells apart names that a file system would not.
        return (
            self.folder / f"{re.sub(r'[^A-Za-z0-9_-]', '_', trait)[:40]}-{trait_key(trait):012x}.nc"
        )

    def store(self, trait: str, posterior: bytes | None, notes: Mapping[str, Any]) -> None:
        """Add a trait. Its notes go last, and mark it as finished."""
        if posterior is not None:
            _write(self.path(trait), posterior)
        _write(self.path(trait).with_suffix(".json"), json.dumps(notes).encode())
        self.notes[trait] = dict(notes)

    @cached_property
    def notes(self) -> dict[str, dict[str, Any]]:
        """What is known of each trait without its posterior."""
        found = {trait: {"error": "It has not been fitted yet."} for trait in self._traits}
        for trait in found:
            if (path := self.path(trait).with_suffix(".json")).exists():
                notes = _read(path)
                found[trait] = (
                    notes if "error" in notes or self.path(trait).exists() else found[trait]
                )
        return found

    @property
    def errors(self) -> dict[str, str]:
        """Why each trait that has no posterior has none."""
        return {trait: notes["error"] for trait, notes in self.notes.items() if "error" in notes}

    @property
    def table(self) -> pd.DataFrame:
        """A row for each trait."""
        blank = {"converged": False, "iterations": 0, "warnings": [], "error": ""}
        rows = [blank | notes for notes in self.notes.values()]
        table = pd.DataFrame(rows, pd.Index(self._traits, name="trait"), list(blank))
        return table.assign(warnings=table.warnings.map(" ".join))

    def __getitem__(self, trait: str) -> xr.Dataset:
        """Load a trait's posterior."""
        if trait not in self:
            cause = self.errors.get(trait) or suggestion(trait, self)
            raise KeyError(f"There is no posterior of {trait!r}. {cause}")
        return cast(xr.Dataset, datasets.read(self.path(trait)))

    def __contains__(self, trait: object) -> bool:
        """Tell whether a trait has finished, without loading it."""
        return isinstance(trait, str) and "error" not in self.notes.get(trait, {"error": ""})

    def __iter__(self) -> Iterator[str]:
        """Go through the finished traits, in the data's order."""
        return (trait for trait in self._traits if trait in self)

    def __len__(self) -> int:
        """Count the finished traits."""
        return len(self._traits) - len(self.errors)

    def __repr__(self) -> str:
        """Say where it is, and how much of it is done."""
        return f"<TraitFolder {self.folder}: {len(self):,} of {len(self._traits):,} traits>"
