"""Which calls may share a folder of traits. There is no lock, so any number can run at once.

A call first writes what it is, and then reads what the others are. So of two that clash, at least one
sees the other before either has stored a trait.
"""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import few
from ..model.model import differences
from ..model.settings import LENGTHS
from ..system.files import PathLike
from .trait_folder import CALLS, ENDED, FOLDER_FORMAT, RUNNING, TraitFolder, read_json, write_whole

SAMPLES = "data the samples"
# What calls share even if their samples differ.
OF_ANY_SAMPLES = ("data the map", "data the genes", "data the factors")


class Call(NamedTuple):
    """What `sample_traits` was asked."""

    description: dict[str, Any]  # the settings, and hashes of all the data but the traits
    values: dict[str, str]  # each trait's hash


def _has_same_samples(stored: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
    # The hash of an outcome that is all missing tells their number.
    return all(stored.get(key, now[key]) == now[key] for key in (SAMPLES, "data y"))


def _causes(stored: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Name the differences that matter. Hashes of two sets of samples differ anyway."""
    unknown = {SAMPLES, *OF_ANY_SAMPLES} - stored.keys()
    if None in (stored["seed"], now["seed"]):
        unknown.add("seed")
    unknown |= {name for name in LENGTHS if now[name] is None}  # finished traits keep theirs
    if now["thin"] is None and not stored["max_iterations"]:
        unknown.add("max_iterations")
    if not _has_same_samples(stored, now):
        unknown |= {k for k in {**stored, **now} if k.startswith("data ")} - {*OF_ANY_SAMPLES}
    return differences(
        *({k: v for k, v in each.items() if k not in unknown} for each in (stored, now))
    )


def _refuse(folder: PathLike, causes: list[str], remedy: str = "") -> None:
    if causes:
        raise ValueError(
            f"`folder` {folder} is from another run: {'; '.join(dict.fromkeys(causes))}. Repeat the "
            f"original call, or name a new folder.{remedy}"
        )


def _values_differ(traits: list[str]) -> list[str]:
    return [f"the values of {few(traits)} differ"] * bool(traits)


def _check_running(root: Path, call: Call) -> list[Any]:
    """Refuse to run beside a call of other work, and return the others' seeds."""
    seeds = []
    for path in sorted(root.glob(f"{CALLS}/*{RUNNING}")):
        if other := read_json(path):
            changed = [k for k, v in other["traits"].items() if call.values.get(k, v) != v]
            causes = _causes(other["call"], call.description) + _values_differ(changed)
            _refuse(root, causes, f" That run may be under way. If it was killed, delete {path}.")
            seeds.append(other["call"]["seed"])
    return seeds


def _check_finished(root: Path, call: Call, has_same_data: Callable[[str], bool]) -> list[Any]:
    """Refuse a folder that has traits of other work, and return their seeds."""
    origins = {
        k: v.get("origin", {}) for k, v in TraitFolder(root).notes.items() if "error" not in v
    }
    if unknown := [trait for trait, origin in origins.items() if "call" not in origin]:
        _refuse(root, [f"its traits.json is lost, so nothing says which call made {few(unknown)}"])
    calls = list({json.dumps(each["call"]): each["call"] for each in origins.values()}.values())
    _refuse(root, [cause for stored in calls for cause in _causes(stored, call.description)])

    def is_same(trait: str) -> bool:
        has_all = _has_same_samples(origins[trait]["call"], call.description)
        return (has_all and origins[trait]["values"] == call.values[trait]) or has_same_data(trait)

    _refuse(root, _values_differ([k for k in call.values if k in origins and not is_same(k)]))
    return [stored["seed"] for stored in calls]


@contextmanager
def taking_part(
    folder: PathLike, call: Call, has_same_data: Callable[[str], bool]
) -> Iterator[Any]:
    """Join a folder, or refuse one of other work. Yield a seed that it has, or None.

    `has_same_data` compares a finished trait's own record with the call's data, where hashes cannot.
    """
    if (root := Path(folder).expanduser()).is_file():
        raise NotADirectoryError(f"`folder` {folder} is a file. Name a folder.")
    (root / CALLS).mkdir(parents=True, exist_ok=True)
    text = json.dumps({"format": FOLDER_FORMAT, "call": call.description, "traits": call.values})
    own = root / CALLS / f"{hashlib.sha256(text.encode()).hexdigest()[:16]}{RUNNING}"
    write_whole(own, text.encode())
    try:
        # A call that ends between these two has stored its traits by then.
        running = _check_running(root, call)
        seeds = _check_finished(root, call, has_same_data) + running
    except BaseException:
        own.unlink(missing_ok=True)
        raise
    try:
        yield next((seed for seed in seeds if seed is not None), None)
    finally:
        with suppress(OSError):  # the same call may have run twice
            own.replace(own.with_suffix(ENDED))
