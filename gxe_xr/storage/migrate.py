"""All that knows an older format. It runs as a file, a checkpoint or a folder of traits is opened.

Each step looks for what it mends, since a file can hold a posterior that is older than itself, and one that
was cut down in any way.
"""

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ..data.factors import columns_of
from ..errors import InterpretationWarning, warn
from ..model import Model
from ..model.methods import FIXED_VARIANCE
from ..posterior.draws import to_array
from ..posterior.record_keys import CHAIN_BITS, Keys, Record, Spare
from ..posterior.records import (
    CARRIED,
    KEYS,
    SPARE,
    fitted_labels,
    records_of,
    spare,
    spare_copy,
    with_records,
)
from ..schema import DRAW_DIMS, POSTERIOR, RECORD, VARIABLES, conformed, labelled
from ..system.encoding import from_text, pack, to_text, unpack
from ..system.lazy import computed
from ..system.netcdf import read_netcdf
from ..version import FORMAT_VERSION
from . import sparse_beta, stored_records
from .sparse_beta import PartsDisagreeError

BETA_DIMS = POSTERIOR["beta"].dims
# Format 1 kept the records in these attributes, and the linkage of at most so many genes.
MOVED = ("chain_states", "data_fingerprint", "refitted_cells", "linkage", "fragile_interactions")
MOST_RECORDED_GENES = 2000
# Up to format 5, a trial that was not in E had twins of the variables, such as `trial_beta`.
TWIN, TRIAL_ENV = "trial_", "trial_env"
HIERARCHICAL_NAMES = {"pi0": "gene_rate", "pi1": "effect_share", "s2": "main_s2"}
MANIFEST = "traits.json"


def _unrecorded_leaders(dataset: xr.Dataset, inclusion: np.ndarray) -> tuple[bool, bool]:
    """Tell whether the linkage lacks an often included gene, and whether its own genes are all there."""
    recorded = unpack(from_text(dataset.attrs["linkage"]))["genes"]
    genes = np.atleast_1d(dataset.gene.values).astype(str)
    lacking = len(recorded) < MOST_RECORDED_GENES and not np.isin(genes[inclusion], recorded).all()
    return lacking, bool(np.isin(recorded, genes).all())


def _linkage(post: xr.Dataset) -> str:
    """Return the linkage, unless the genes have been renamed since, which format 1 cannot follow."""
    if "linkage" not in post.attrs or "gene" not in post.dims:
        return str(post.attrs.get("linkage", ""))
    if not _unrecorded_leaders(post, np.zeros(post.sizes["gene"], bool))[1]:
        held = (post.beta.notnull() & (post.beta != 0)).mean(
            set(post.beta.dims) - {"gene", "effect"}
        )
        often = (held.max("effect") if "effect" in held.dims else held) > 0.05
        if _unrecorded_leaders(post, often.values)[0]:
            return ""
    return str(post.attrs["linkage"])


def _left_behind(dataset: xr.Dataset, matrix: sparse.csc_array) -> bool:
    """Tell whether the last draw is where the sampler left it, though its genes' labels have moved."""
    state = json.loads(dataset.attrs.get("chain_states", "{}")).get(str(dataset.chain.values[-1]))
    cells = np.sort(matrix[[-1]].tocoo().col)
    if not state or not np.array_equal(unpack(from_text(state))["cells"], cells):
        return False
    recorded = unpack(from_text(dataset.attrs["linkage"]))["genes"]
    genes = dataset.gene.values.astype(str)
    now, held = genes[np.isin(genes, recorded)], genes[cells // dataset.sizes["effect"]]
    return len(now) == len(recorded) and bool(np.isin(now[now != recorded], held).any())


def _with_beta_scattered(dataset: xr.Dataset) -> xr.Dataset:
    """Undo the CF gathering by which format 1 stored a large beta."""
    if "beta_entry" not in dataset.dims:
        return dataset
    shape = tuple(dataset.sizes.get(dim, 0) for dim in BETA_DIMS)
    rows, cells, entry = math.prod(shape[:2]), math.prod(shape[2:]), dataset.beta_entry.values
    if dataset.beta.dims != ("beta_entry",) or entry.max(initial=0) >= rows * cells:
        raise PartsDisagreeError("`beta` has entries outside its chains, draws, genes and effects")
    matrix = sparse.csc_array((dataset.beta.values, np.divmod(entry, cells)), shape=(rows, cells))
    if "linkage" in dataset.attrs and np.isfinite(matrix.data).all():
        often = (np.diff(matrix.indptr) > rows / 2).reshape(shape[2:]).any(axis=1)
        if all(_unrecorded_leaders(dataset, often)) or _left_behind(dataset, matrix):
            raise PartsDisagreeError("the genes were reordered, and `beta` was not")
    beta = xr.Variable(BETA_DIMS, to_array(matrix, shape), dataset.beta.attrs)
    return dataset.assign(beta=beta).drop_vars("beta_entry")


def _with_state_moved(post: xr.Dataset) -> xr.Dataset:
    """Make records of a format 1 posterior's attributes."""
    attrs, needed = (
        post.attrs,
        {"data_fingerprint", "method", "seed", "priors", "settings", "samples"},
    )
    if not set(attrs) >= needed or "chain" not in post.coords or "beta" not in post:
        return post
    states, hashes, cells, fragile = (
        json.loads(attrs.get(k, "null")) for k in MOVED if k != "linkage"
    )
    model = Model.of(post).described() | {"samples": int(attrs["samples"]), "data": hashes}
    model = json.loads(json.dumps(model | ({} if cells is None else {"refitted_cells": cells})))
    found = {"fragile": [{k: f[k] for k in ("gene", "effect", "samples")} for f in fragile or ()]}
    run = {k: json.loads(attrs["settings"])[k] for k in ("warmup", "thin")} | {
        "seed": str(attrs["seed"])
    }
    linkage = _linkage(post)
    records = [
        Record(model, run | {"chain": c}, found, linkage, (states or {}).get(str(c), ""))
        for c in np.ravel(post.chain).tolist()
    ]
    moved = with_records(post, records)
    moved.attrs = {name: value for name, value in moved.attrs.items() if name not in MOVED}
    return moved


def _with_keys(post: xr.Dataset) -> xr.Dataset:
    """Put keys in `chain_record`, where formats 2 and 3 had each record whole."""
    if KEYS not in post.variables or post[KEYS].dtype.kind not in "SO":
        return post
    texts = post[KEYS].values
    records = {t: Record(**json.loads(t)) for t in texts.flat if t and isinstance(t, bytes)}
    keys = np.reshape([records[t].key if t in records else np.nan for t in texts.flat], texts.shape)
    for name in [name for name in CARRIED if name in post.variables]:
        old = post.variables[name]
        values = Keys.of(keys, records.values()) if name == KEYS else old.values
        attrs = old.attrs | {"long_name": VARIABLES[name].meaning}
        post = stored_records.replaced(
            post, name, xr.Variable((*old.dims, RECORD), values[..., None], attrs)
        )
    return post.assign_attrs({SPARE: spare_copy(post, list(records.values()))})


def _by_model(dataset: xr.Dataset) -> xr.Dataset:
    """Rename the dimension of a comparison. It was `method`, with a second index in format 4."""
    if "method" not in dataset.dims or "model" in dataset.dims:
        return dataset
    if "model" in dataset.coords and dataset.variables["model"].dims == ("method",):
        return dataset.drop_vars("model").rename(method="model")
    is_comparison = {"fold", "replicate", "other"} & set(dataset.dims) and "model" not in dataset
    return dataset.rename(method="model") if is_comparison else dataset


def _with_trials_joined(post: xr.Dataset) -> xr.Dataset:
    """Put each twin at the end of its variable. One that has none is kept, as `given_` and its name."""
    if not (
        set(POSTERIOR) | {f"{TWIN}beta", f"{TWIN}theta"} <= set(post) and TRIAL_ENV in post.dims
    ):
        if TRIAL_ENV in post.coords and "beta" in post:
            words = "This posterior was cut before it was saved, and lacks its effects by trial."
            warn(words, InterpretationWarning)
        return post
    post = post if {"env", "effect"} <= set(post.dims) else conformed(post, "post", POSTERIOR, "")
    labels = post.variables[TRIAL_ENV].to_base_variable()
    twins = {f"{TWIN}effect": labels, f"{TWIN}fitted_effect": labels, **post.variables}
    joined, given = dict[Any, Any](), dict[Any, Any]()
    for name, variable in post.variables.items():
        for dim in {"env", "effect"} & set(variable.dims):
            if (twin := twins.get(f"{TWIN}{name}")) is None:
                dims = [f"given_{k}" if k in ("env", "effect") else k for k in variable.dims]
                given[name] = {
                    f"given_{name}": (dims, variable.data),
                    f"given_{dim}": post[dim].values,
                }
                continue
            dims = [dim if each == TRIAL_ENV else each for each in twin.dims]
            twin = xr.Variable(dims, twin.data).set_dims({**variable.sizes, dim: len(labels)})
            joined[name] = xr.Variable.concat([variable.to_base_variable(), twin], dim)
    used = [*joined, *given, *(f"{TWIN}{name}" for name in joined)]
    coords = {name: joined.pop(name) for name in post.coords if name in joined}
    joined |= {name: part for parts in given.values() for name, part in parts.items()}
    return post.drop_vars(used, errors="ignore").assign_coords(coords).assign(joined)


def _with_rows_of_loadings(post: xr.Dataset) -> xr.Dataset:
    """Up to format 5, kinship's loadings could have a row for every gene."""
    if "kinship_loading" not in post.coords or "component" not in post.dims:
        return post
    old = post.variables["kinship_loading"].transpose(..., "component")
    is_used = (loadings := np.atleast_2d(old.values)).any(axis=1)
    row = np.where(is_used, is_used.cumsum() - 1, -1).astype(np.int32)
    rows = labelled(kinship_row=row, kinship_row_loading=loadings[is_used])
    rows["kinship_row"] = rows["kinship_row"] if "gene" in old.dims else rows["kinship_row"][0]
    return post.drop_vars("kinship_loading").assign_coords(rows)


def _signed(linkage: str, post: xr.Dataset) -> str:
    """Up to format 3, correlations had no signs. Proxies stand in with like effects, which shows them."""
    if not linkage or "signs" in (old := unpack(from_text(linkage))):
        return linkage
    (first, second, _), mean = old["pairs"], np.zeros((len(old["genes"]), 1))
    with suppress(ValueError, AttributeError):  # what is left of the posterior may not tell
        means = computed(post.beta.mean(set(DRAW_DIMS) & set(post.dims)).transpose("gene", ...))[0]
        by_gene = pd.DataFrame(means.values).groupby(fitted_labels(post, "gene")).mean()
        mean = by_gene.reindex(old["genes"]).to_numpy()
    signs = np.packbits((mean[first] * mean[second]).sum(axis=1) < 0)
    further = {"signs": signs, "weak": np.zeros((3, 0), np.int16), "spread": np.ones(len(mean))}
    return to_text(pack(**old, **further))


def _findings(found: dict[str, Any], post: xr.Dataset) -> dict[str, Any]:
    """Give the findings the sizes of the model, and the ranges of E that its coordinates had."""
    sizes = {dim: size for dim, size in found.get("sizes", {}).items() if dim != TRIAL_ENV}
    if genes := spare(post.attrs, "genes"):
        sizes = {"gene": len(genes)} | sizes
    if k := len(found.get("environments", ())):
        sizes |= {"env": k, "effect": k + 1}
    ends = {}
    if "env" in post.dims and "env_min" in post.coords:
        pairs = np.column_stack([post.env_min, post.env_max]).tolist()
        ends = dict(zip(columns_of(post, "env"), pairs, strict=True))
    names = [name for name in found.get("variables", ()) if name in VARIABLES]
    return {
        "environments": {column.label: {"ends": pair, "seen": []} for column, pair in ends.items()},
        "ranges": [[column.label, *pair] for column, pair in ends.items() if not column.level],
    } | found | {"sizes": sizes, "variables": names}  # fmt: skip


def _refitted_with_trials(cells: list[int], found: dict[str, Any], post: xr.Dataset) -> list[int]:
    """Renumber a refit's cells, with the trial's that a slope in an index has freed."""
    labels, added = list(found.get("environments", ())), post.sizes[TRIAL_ENV]
    indices, width = post.env.values[post.env_trial.values != ""], 1 + len(labels)
    gene, effect = np.divmod(np.array(cells, int), width - added)
    freed = (
        gene[np.isin(np.array(["", *labels])[effect], indices), None] * width
        + np.arange(width)[-added:]
    )
    return np.union1d(gene * width + effect, freed).tolist()


def _record(old: Record, post: xr.Dataset) -> Record:
    model = described(old.model)
    if "refitted_cells" in model and TRIAL_ENV in post.dims and "env_trial" in post.coords:
        model["refitted_cells"] = _refitted_with_trials(model["refitted_cells"], old.findings, post)
    # Up to format 4, the default was always the least, and a run that needs more has been corrected.
    is_default = "edition" not in old.run and model["priors"]["fixed_variance"] == FIXED_VARIANCE
    run = described(old.run) | {"default_variance": is_default}
    last = to_text(state(from_text(old.state))) if old.state else ""
    return Record(model, run, _findings(old.findings, post), _signed(old.linkage, post), last)


def _with_records_renewed(post: xr.Dataset) -> xr.Dataset:
    first = spare(post.attrs)
    new = {old.key: _record(old, post) for old in first + records_of(post)}
    if first:
        copy = Spare.of([new[old.key] for old in first], spare(post.attrs, "genes"))
        post = post.assign_attrs({SPARE: copy})
    if KEYS not in post.variables:
        return post
    # A chain whose record is lost must still show whether it has the others' model.
    shifts = {
        key >> CHAIN_BITS: (r.key >> CHAIN_BITS) - (key >> CHAIN_BITS) for key, r in new.items()
    }
    old, keys = post.variables[KEYS], np.array(post.variables[KEYS].values)
    for key in map(int, np.unique(keys[keys == keys])):
        shift = shifts.get(key >> CHAIN_BITS, 0) << CHAIN_BITS
        keys[old.values == key] = new[key].key if key in new else key + shift
    return stored_records.replaced(
        post, KEYS, xr.Variable(old.dims, Keys.of(keys, new.values()), old.attrs)
    )


def dataset(old: xr.Dataset) -> xr.Dataset:
    """Give a Dataset of any older format today's layout."""
    new = sparse_beta.scattered(_by_model(old), f"{TWIN}beta", (*BETA_DIMS[:3], TRIAL_ENV))
    new = stored_records.scattered(_with_keys(_with_state_moved(_with_beta_scattered(new))))
    new = _with_rows_of_loadings(_with_trials_joined(_with_records_renewed(new)))
    if "main_rate" in new or json.loads(new.attrs.get("priors", "{}")).get("hierarchy"):
        new = new.rename_vars({k: v for k, v in HIERARCHICAL_NAMES.items() if k in new})
    if "implied" in new.attrs:
        new = new.assign_attrs(implied=json.dumps(described(json.loads(new.attrs["implied"]))))
    return new.assign_attrs(format_version=FORMAT_VERSION) if "format_version" in new.attrs else new


def described(old: Mapping[str, Any]) -> dict[str, Any]:
    """Take out of the description of a model or a call what is no part of either."""
    return {k: v for k, v in old.items() if k not in ("edition", "gxe_xr version", "by_strata")}


def checkpointed(old: Mapping[str, Any], call: Mapping[str, Any], is_later: bool) -> dict[str, Any]:
    """Do so for a checkpoint. Release 0.4 corrected the adjustments in ways that it does not show."""
    is_early = not is_later and "request" not in old and call.get("edition", 1) < 3
    is_corrected = is_early and old.get("adjust")
    return described(old) | ({"the adjustments' release": "0.3 or earlier"} if is_corrected else {})


def state(packed: bytes) -> bytes:
    """Give a chain's state of format 1 the extras that it lacks."""
    return packed if "extra" in (old := unpack(packed)) else pack(**old, extra=np.zeros(0))


def folder_origins(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """Return the call that made each trait. Up to 0.4, only the `MANIFEST` named it."""
    call = described(manifest.get("call", {}))
    return {k: {"call": call, "values": v} for k, v in manifest.get("traits", {}).items()}


def describes(notes: Mapping[str, Any], path: Path) -> bool:
    """Tell whether notes of 0.4, which have no hash, are those of a posterior's file as it is now."""
    if "converged" not in notes or path.stat().st_mtime > path.with_suffix(".json").stat().st_mtime:
        return False
    return read_netcdf(path, lambda _: True)
