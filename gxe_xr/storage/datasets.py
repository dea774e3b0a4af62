"""Datasets, and mappings of them, as NetCDF files."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..data.genotypes.packed import Calls
from ..data.history import DESCRIPTION, HISTORY
from ..posterior.record_keys import DamagedRecordsError
from ..system.files import PathLike, start_of
from ..system.lazy import computed
from ..system.netcdf import open_group, read_netcdf, unreadable, write_group, write_netcdf
from ..version import FORMAT_VERSION
from . import migrate, packed_genes, sparse_beta, stored_records
from .attributes import HEADER, decode_attrs, encode_attrs, from_literal, literal
from .sparse_beta import PartsDisagreeError

SMALL = 1024  # values; a compressed variable's index takes more room than so few would save
TEXT, CHECKSUM = "gxe_xr_text", "gxe_xr_checksum"
ORIGIN = "gxe_xr_origin"  # in the encoding of one of many traits: the call that made it


def _checksum(variable: xr.Variable) -> list[int]:
    """Return the size and the sum of the bytes, which sorting with plain xarray does not change."""
    return [variable.size, int(np.frombuffer(variable.values.tobytes(), np.uint8).sum())]


def _encode(dataset: Any, what: str, compact: bool = False) -> tuple[xr.Dataset, Calls | None]:
    if not isinstance(dataset, xr.Dataset):
        raise TypeError(
            f"{what} must be a Dataset, or a mapping of them, not a {type(dataset).__name__}."
        )
    if dataset.attrs.get("format_version", FORMAT_VERSION) in range(1, FORMAT_VERSION):
        dataset = migrate.dataset(dataset)  # plain xarray has opened it
    dataset, calls = packed_genes.gathered(dataset)
    # `load` is for values that are still in a lazily opened file.
    encoded = (
        computed(sparse_beta.gathered(dataset, always=compact).drop_encoding())[0].copy().load()
    )
    encoded = stored_records.gathered(encoded)
    encoded.attrs = encode_attrs(encoded.attrs)
    for name, variable in encoded.variables.items():
        if not isinstance(name, str) or not name:
            raise TypeError(f"NetCDF cannot hold a variable named {name!r}. Name it with text.")
        if name in encoded.coords and len(str(name).split()) > 1:
            raise ValueError(f"NetCDF cannot hold the coordinate name {name!r}. Remove its spaces.")
        if variable.dtype.kind == "O" and not all(isinstance(v, str) for v in variable.values.flat):
            raise ValueError(
                f"{name!r} mixes text with missing values or other types, which NetCDF cannot hold. "
                "Make it all text."
            )
        variable.attrs = encode_attrs(variable.attrs)
        if compact and variable.size < SMALL:
            if variable.dtype.kind in "if" and np.isfinite(variable.values).all():
                variable.attrs[CHECKSUM] = _checksum(variable)
            continue
        if (
            compact and variable.dtype.kind == "U" and name in encoded.coords
        ):  # only text of a fixed width can be compressed
            variable.attrs[TEXT], variable.encoding = 1, {"zlib": True, "dtype": "S1"}
        elif variable.dtype.kind in "biufS" and variable.ndim and variable.size:
            variable.encoding = {"zlib": True, "complevel": 1, "shuffle": True, "fletcher32": True}
    # An empty array of objects would come back as floats.
    empty = {
        k: (v.dims, v.values.astype(str), v.attrs)
        for k, v in encoded.coords.items()
        if v.size == 0 and v.dtype.kind == "O"
    }
    return encoded.assign_coords(empty), calls


def _decode(dataset: xr.Dataset, version: int) -> xr.Dataset:
    dataset = dataset.drop_encoding()
    texts = [name for name, variable in dataset.variables.items() if variable.attrs.pop(TEXT, 0)]
    dataset = dataset.assign_coords({name: dataset.variables[name].astype(str) for name in texts})
    dataset.attrs = decode_attrs(dataset.attrs)
    for name, variable in dataset.variables.items():
        size, total = variable.attrs.pop(CHECKSUM, (-1, 0))
        if size == variable.size and total != _checksum(variable)[1]:
            raise DamagedRecordsError(f"the values of {name!r} have changed")
        variable.attrs = decode_attrs(variable.attrs)
    finish = migrate.dataset if version < FORMAT_VERSION else stored_records.scattered
    return finish(sparse_beta.scattered(dataset))


def write(post: Any, path: PathLike, *, compact: bool = False) -> None:
    """Do as `save` does. A `compact` file is smaller and quicker to write, but less use to plain xarray."""
    header: dict[str, Any] = {}
    if isinstance(post, Mapping) and not isinstance(post, xr.Dataset):
        header["names"] = [literal(name, "A name in the mapping") for name in post]
        parts = [(xr.Dataset(), None), *(_encode(v, f"`post[{k!r}]`") for k, v in post.items())]
    else:
        parts = [_encode(post, "`post`", compact)]
        header["own_format_version"] = repr(post.attrs.get("format_version"))
        header["told"] = {
            k: v for k, v in post.encoding.items() if k in (HISTORY, DESCRIPTION, ORIGIN)
        }
    parts[0][0].attrs |= {"format_version": FORMAT_VERSION, HEADER: json.dumps(header)}

    def fill(file: Any) -> None:
        for i, (dataset, calls) in enumerate(parts, -1):
            write_group(group := file if i < 0 else file.createGroup(f"item{i}"), dataset)
            if calls is not None:
                packed_genes.write_codes(group, calls)

    write_netcdf(path, fill)


def _header(attrs: dict[Any, Any], path: PathLike) -> dict[str, Any]:
    if not {HEADER, "gxe_xr_version"} & set(attrs) or "format_version" not in attrs:
        raise ValueError(f"{path} was not written by gxe_xr. Open it with xarray.open_dataset.")
    if (found := attrs["format_version"]) not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"{path} has format version {found}, which is newer than, or unknown to, this gxe_xr "
            f"(format version {FORMAT_VERSION}). Upgrade gxe_xr."
        )
    return {"version": found, **json.loads(attrs.pop(HEADER, "{}"))}


def is_alike(post: Any, file: Path) -> bool:
    """Tell whether a file is ours, and holds data only if these are data too. A damaged one may be."""

    def has_data(parts: Any) -> bool:
        return any("y" in getattr(part, "variables", ()) for part in parts)

    def judged(opened: Any) -> bool:
        is_ours = bool({HEADER, "gxe_xr_version"} & set(opened.ncattrs()))
        parts = (
            [post]
            if isinstance(post, xr.Dataset) or not isinstance(post, Mapping)
            else post.values()
        )
        return is_ours and (has_data(parts) or not has_data([opened, *opened.groups.values()]))

    try:
        return read_netcdf(file, judged)
    except ValueError:
        return file.suffix == ".nc" and start_of(file, 4) == b"\x89HDF"


def read(path: PathLike) -> Any:
    """Undo `write`."""

    def contents(file: Any) -> tuple[dict[str, Any], list[xr.Dataset]]:
        header = _header((root := open_group(file)).attrs, path)
        items = [open_group(file.groups[f"item{i}"]) for i in range(len(header.get("names", ())))]
        return header, list(map(packed_genes.scattered, items if "names" in header else [root]))

    try:
        header, stored = read_netcdf(path, contents)
        datasets = [_decode(dataset, header["version"]) for dataset in stored]
    except PartsDisagreeError as error:
        raise ValueError(
            f"The parts of {path} no longer agree: {error}. It was changed outside gxe_xr. Go "
            "back to the file that `save` wrote, and change it between `load` and `save`."
        ) from error
    except (DamagedRecordsError, KeyError, AttributeError) as error:
        raise unreadable(path, error) from error
    if "names" in header:
        return dict(zip(map(from_literal, header["names"]), datasets, strict=True))
    if header.get("own_format_version") == "None":
        del datasets[0].attrs["format_version"]
    datasets[0].encoding = header.get("told", {})
    return datasets[0]
