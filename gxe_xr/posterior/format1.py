"""Posteriors of format 1, which kept their state in attributes. Plain xarray can open one."""

import json

import numpy as np
import xarray as xr

from ..system.encoding import from_text, unpack
from .carriers import Record
from .records import describe_model, describe_run, with_records

MOVED = ("chain_states", "data_fingerprint", "refitted_cells", "linkage", "fragile_interactions")
NEEDED = {"data_fingerprint", "method", "seed", "priors", "settings", "samples"}
MOST_RECORDED_GENES = 2000


def unrecorded_leaders(dataset: xr.Dataset, inclusion: np.ndarray) -> tuple[bool, bool]:
    """Tell whether the linkage lacks an often included gene, and whether its own genes are all there."""
    recorded = unpack(from_text(dataset.attrs["linkage"]))["genes"]
    genes = np.atleast_1d(dataset.gene.values).astype(str)
    lacking = len(recorded) < MOST_RECORDED_GENES and not np.isin(genes[inclusion], recorded).all()
    return lacking, bool(np.isin(recorded, genes).all())


def _linkage(post: xr.Dataset) -> str:
    """Return the linkage, unless the genes have been renamed since, which format 1 cannot follow."""
    if "linkage" not in post.attrs or "gene" not in post.dims:
        return str(post.attrs.get("linkage", ""))
    if not unrecorded_leaders(post, np.zeros(post.sizes["gene"], bool))[1]:
        held = (post.beta.notnull() & (post.beta != 0)).mean(
            set(post.beta.dims) - {"gene", "effect"}
        )
        often = (held.max("effect") if "effect" in held.dims else held) > 0.05
        if unrecorded_leaders(post, often.values)[0]:
            return ""
    return str(post.attrs["linkage"])


def with_state_moved(post: xr.Dataset) -> xr.Dataset:
    """Move a format 1 posterior's state from its attributes to its chains. Others pass unchanged."""
    attrs = post.attrs
    if not set(attrs) >= NEEDED or "chain" not in post.coords or "beta" not in post:
        return post
    hashes, cells = (
        json.loads(attrs.get(k, "null")) for k in ("data_fingerprint", "refitted_cells")
    )
    model = describe_model(attrs, hashes, cells)
    fragile = json.loads(attrs.get("fragile_interactions", "[]"))
    findings = {"fragile": [{k: f[k] for k in ("gene", "effect", "samples")} for f in fragile]}
    states, settings = json.loads(attrs.get("chain_states", "{}")), json.loads(attrs["settings"])
    linkage = _linkage(post)
    chains = np.atleast_1d(post.chain.values).tolist()
    runs = [describe_run(attrs["seed"], c, settings["warmup"], settings["thin"]) for c in chains]
    records = [Record(model, r, findings, linkage, states.get(str(r["chain"]), "")) for r in runs]
    moved = with_records(post, records)
    moved.attrs = {name: value for name, value in moved.attrs.items() if name not in MOVED}
    return moved
