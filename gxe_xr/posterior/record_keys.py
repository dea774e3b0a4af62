"""How the chains' records travel with a posterior, and yet stay off its variables.

The coordinate `chain_record` has a number for each chain, in an array that takes the records
themselves through `sel` and `concat`. It has a second dimension that no variable shares, so xarray
attaches it to none. The attribute `chain_records` has a spare copy, for when the coordinate is dropped.
"""

import hashlib
import json
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ..system.encoding import from_text, to_text

# A key has 52 bits, so that it stays exact when an outer join makes it a float.
MODEL_BITS, CHAIN_BITS = 20, 32
HEADING = "The model, seed, findings and last state of each chain, packed for gxe_xr: "


def _hashed(value: Any, bits: int) -> int:
    text = json.dumps(value, sort_keys=True).encode()
    return int.from_bytes(hashlib.sha256(text).digest()[:8]) >> (64 - bits)


@dataclass(frozen=True, repr=False)
class Record:
    """What is known of one chain besides its draws."""

    model: dict[str, Any]  # in which chains must agree to be pooled
    run: dict[
        str, Any
    ]  # seed, chain, warmup and thin, and whether the call left `fixed_variance` open
    findings: dict[str, Any]  # in the data
    linkage: str
    state: str  # from which it goes on, packed

    @cached_property
    def key(self) -> int:
        """Its number. It leaves out what depends on the chains beside it, or on rounding."""
        own = _hashed([self.run, self.state], CHAIN_BITS)
        model = {name: value for name, value in self.model.items() if name != "slabs"}
        return _hashed(model, MODEL_BITS) << CHAIN_BITS | own


def _arrays_in(arguments: Iterable[Any]) -> Iterator["Keys"]:
    for argument in arguments:
        if isinstance(argument, list | tuple):
            yield from _arrays_in(argument)
        elif isinstance(argument, Keys):
            yield argument


class Keys(np.ndarray):
    """Keys that hold on to their records.

    The records could not be the elements. dask cannot chunk objects, and `stack` would copy text once
    for each draw.
    """

    records: dict[int, Record]

    @classmethod
    def of(cls, keys: Any, records: Iterable[Record]) -> "Keys":
        """Tie records to an array."""
        array = np.asarray(keys).view(cls)
        array.records = {record.key: record for record in records}
        return array

    def __array_finalize__(self, source: Any) -> None:
        self.records = getattr(source, "records", {})

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        result = super().__array_function__(function, types, args, kwargs)
        if not isinstance(result, np.ndarray):
            return result
        return Keys.of(result, (r for array in _arrays_in(args) for r in array.records.values()))

    def __reduce_ex__(self, _protocol: Any) -> Any:
        return Keys.of, (np.asarray(self), list(self.records.values()))


class DamagedRecordsError(ValueError):
    """Packed records cannot be read."""


class Spare(list[str]):
    """Records and the fitted genes, as an attribute that prints short. h5py refuses a subclass of str."""

    @classmethod
    def of(cls, records: Iterable[Record], genes: Iterable[str] = ()) -> "Spare":
        """Pack them, with each part that chains share written once."""
        parts: dict[str, int] = {}
        texts = [[json.dumps(getattr(r, f.name)) for f in fields(r)] for r in records]
        places = [[parts.setdefault(text, len(parts)) for text in own] for own in texts]
        packed = {"parts": list(parts), "records": places, "genes": list(genes)}
        return cls([HEADING + to_text(json.dumps(packed).encode())])

    @classmethod
    def found(cls, attribute: Any) -> "Spare":
        """Take it as a file gives it back, or make an empty one for None."""
        if attribute is None:
            return cls.of([])
        return attribute if isinstance(attribute, cls) else cls(["".join(attribute)])

    @cached_property
    def contents(self) -> dict[str, Any]:
        """The `records` and the `genes`."""
        try:
            packed = json.loads(from_text(self[0].removeprefix(HEADING)))
        except (ValueError, zlib.error) as error:
            raise DamagedRecordsError("the chains' records were changed") from error
        parts = list(map(json.loads, packed["parts"]))
        return packed | {"records": [Record(*(parts[i] for i in own)) for own in packed["records"]]}

    def __repr__(self) -> str:
        return repr([f"{HEADING}..."])
