"""A packed `G` in a file: its codes, which are written and read a block at a time.

Each variable lies along `gene` or `sample`, so it travels as G would have through plain xarray.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..data.genotypes.matrix import as_lazy, packed_genes, with_packed_genes
from ..data.genotypes.packed import Calls, Store
from ..schema import DATA
from ..system.memory import batches
from .sparse_beta import PartsDisagreeError

DIMS = DATA["G"].dims
BYTE, CODES, ROW, FILL, GAPS = (f"packed_{n}" for n in ("byte", "codes", "row", "fill", "imputed"))
COMMENT = "The parts of a packed G. Open this file with gxe_xr.load to get G itself."


def gathered(dataset: xr.Dataset) -> tuple[xr.Dataset, Calls | None]:
    """Take a packed G out of a Dataset, and return the calls for `write_codes` as well.

    Only the individuals of these samples are kept, so a saved subset gives nobody else away.
    """
    dataset = with_packed_genes(dataset)
    calls = packed_genes(dataset)
    if calls is None or not calls.size or dataset.variables["G"].dims != DIMS:
        return dataset, None
    individuals, rows = np.unique(calls.rows, return_inverse=True)
    layout = {
        "comment": COMMENT,
        "bits": calls.store.bits,
        "individuals": len(individuals),
        "value_type": calls.dtype.name,
    }
    parts = {ROW: (DIMS[0], rows, layout), FILL: (DIMS[1], calls.fill, dataset.G.attrs)}
    if "imputed" in dataset:
        parts[GAPS] = ((), 1, dataset.imputed.attrs)  # type: ignore[assignment]
    rest = dataset.drop_vars(["G", "imputed"], errors="ignore").assign(parts)
    return rest, replace(calls, rows=individuals)


def write_codes(group: Any, calls: Calls) -> None:
    """Add the codes to an open file that has the other parts. Compressing them would be slow."""
    bits, (n, p), parts = calls.store.bits, calls.shape, list(calls.batches())
    width = Store.zeros(0, bits, n).codes.shape[1]
    group.createDimension(BYTE, width)
    codes = group.createVariable(
        CODES, "u1", (DIMS[1], BYTE), fletcher32=True, chunksizes=(min(parts[0].stop, p), width),
        fill_value=False,
    )  # fmt: skip
    for part in parts:
        block = calls[:, part]
        codes[part] = block.bytes() if n == calls.store.n else Store.of(block.codes(), bits).codes


def _read_calls(stored: xr.Dataset) -> Calls:
    if absent := [name for name in (CODES, ROW, FILL) if name not in stored.variables]:
        raise PartsDisagreeError(f"`{absent[0]}`, which is a part of G, is gone")
    codes, rows, fill = (stored.variables[name] for name in (CODES, ROW, FILL))
    if not {"bits", "individuals", "value_type"} <= set(rows.attrs):
        raise PartsDisagreeError(f"`{ROW}` has lost the attributes that describe G")
    store = Store.zeros(fill.size, int(rows.attrs["bits"]), int(rows.attrs["individuals"]))
    if (
        (rows.dims, fill.dims) != (DIMS[:1], DIMS[1:])
        or codes.dtype != np.uint8
        or codes.sizes != {DIMS[1]: fill.size, BYTE: store.codes.shape[1]}
        or not np.isin(rows.values, np.arange(store.n)).all()
    ):
        raise PartsDisagreeError(f"`{CODES}`, `{ROW}` and `{FILL}` no longer make up G")
    for part in batches(*store.codes.shape):
        store.codes[part] = codes.isel({DIMS[1]: part}).transpose(DIMS[1], BYTE).values
    dtype = np.dtype(rows.attrs["value_type"])
    return Calls(store, rows.values.astype(np.intp), np.arange(fill.size), fill.values, dtype)


def scattered(stored: xr.Dataset) -> xr.Dataset:
    """Undo `gathered` and `write_codes`, and load the rest of a Dataset whose file is open."""
    parts = [name for name in (CODES, ROW, FILL, GAPS) if name in stored.variables]
    if not parts:
        return stored.load()
    calls = _read_calls(stored)
    variables = {"G": (DIMS, as_lazy(calls), stored[FILL].attrs)}
    if GAPS in parts:
        variables["imputed"] = (DIMS, as_lazy(calls, gaps=True), stored[GAPS].attrs)
    return stored.drop_vars(parts).load().assign(variables)
