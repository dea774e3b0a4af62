"""Putting a problem and a state together as the struct that the compiled steps take."""

import importlib
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba import types

from ...arrays import Ints
from ...kernels import allocation, likelihoods, priors
from ...kernels.allocation import aligned, aligned_zeros, read_only
from ...kernels.compiler.decorators import address_of
from ...kernels.compiler.pointers import Pointer
from ...kernels.structs import ALONE, Chain, State
from ...kernels.sweep import Step, plan
from .problem import Panel, Problem

FLOAT, INT, RNG = types.float64, types.int64, types.npy_rng
_SIGNATURES: dict[Any, Any] = {}


def _chain(panel: Panel, problem: Problem, state: State) -> Chain:
    """Return the struct, without the addresses of the prior's and the likelihood's functions."""
    extra = {name: state.extra[place] for name, place in problem.places().items()}
    design, errors, (p, n_effects) = problem.design, problem.errors, state.beta.shape
    own = {name: aligned(getattr(design, name)) for name in ("y", "z", "fixed", "pilot_weight")}
    own["y"] = extra["y"] if len(problem.limits.row) else own["y"]  # the censored ones are redrawn
    length, n_gamma = len(design.y), len(extra["gamma"])
    bases = 2 * max(n_effects, 1 + len(problem.links.parts))
    work = allocation.new_work(design, p, max(len(design.fixed), bases, n_gamma))
    known = aligned(problem.scale.root_weight) if len(problem.scale.root_weight) else work.ones
    table, per_scale = np.full(n_effects + 3, np.nan), extra["per_scale"] if n_gamma else known
    terms = {"variance": extra["variance"], "effects": extra["effects"]}
    return Chain(
        setup=problem.setup,
        prior=read_only(problem.prior, hyper=state.hyper, own=extra["prior"], table=table),
        genes=allocation.with_cache(panel.genes._replace(**problem.fills), length),
        graph=read_only(panel.graph),
        design=read_only(design, **own),
        state=state,
        errors=errors._replace(
            side=aligned(errors.side), hyper=state.hyper, own=extra["errors"], per_scale=per_scale
        ),
        limits=read_only(problem.limits),
        scale=read_only(problem.scale, gamma=extra["gamma"], scratch=aligned_zeros(3, length)),
        amplification=read_only(problem.amplification, slope=extra["amplification"]),
        background=read_only(problem.background, scratch=aligned_zeros(3, length), **terms),
        rare=read_only(
            problem.rare,
            effects=extra["rare"],
            rate=extra["rare_rate"],
            included=problem.rare.gene.copy(),
        ),
        compensated_genes=allocation.with_scratch(problem.compensated_genes),
        compensated_loci=allocation.with_scratch(problem.compensated_loci),
        links=read_only(problem.links),
        pool=allocation.with_window(problem.pool, panel.genes, extra["width"]),
        work=work,
        scan=allocation.new_scan(panel.genes, n_effects, design.strata),
        schedule=allocation.new_schedule(problem.pool, problem.links, p, design.n),
        block=allocation.new_block(
            max(
                len(design.fixed),
                2 * n_effects,
                problem.pool.partners.shape[1],
                len(problem.rare.z),
            )
        ),
        region=allocation.new_region(design.pilot_weight),
        pair=allocation.new_pair(design, problem.links, extra["tries"]),
    )


def _layout(value: Any) -> Any:
    """Return all that decides a value's numba type, which numba takes milliseconds to work out."""
    if isinstance(value, np.ndarray):
        return value.ndim, value.dtype, value.flags.writeable, value.flags.c_contiguous
    return tuple(map(_layout, value)) if isinstance(value, tuple) else type(value)


def _kernels(problem: Problem) -> tuple[ModuleType, ModuleType]:
    prior = importlib.import_module(problem.prior_kernel, priors.__name__)
    return prior, importlib.import_module(problem.likelihood_kernel, likelihoods.__name__)


def planned(panel: Panel, problem: Problem, state: State) -> tuple[list[Step], Any, Chain]:
    """Return a chain's steps, their signature and its struct. Nothing is compiled yet."""
    chain = _chain(panel, problem, state)
    if (layout := _layout(chain)) not in _SIGNATURES:
        _SIGNATURES[layout] = types.none(RNG, Pointer(numba.typeof(chain)), INT)
    return plan(chain, *_kernels(problem)), _SIGNATURES[layout], chain


def _addressed(struct: Any, module: ModuleType, signatures: dict[str, Any]) -> Any:
    return struct._replace(**{k: address_of(getattr(module, k), s) for k, s in signatures.items()})


def linked(chain: Chain, problem: Problem, signature: Any) -> Chain:
    """Fill in the addresses of those functions of the two interfaces that the chain's steps call."""
    kinds = dict(zip(chain._fields, signature.args[1].target, strict=True))
    prior, errors, vector = Pointer(kinds["prior"]), Pointer(kinds["errors"]), FLOAT[::1]
    slope = FLOAT(errors, vector, vector)
    of_errors = {"loss": FLOAT(errors, vector), "approximate": slope, "linearise": slope}
    if len(chain.limits.row):
        of_errors["draw_beyond"] = FLOAT(RNG, errors, FLOAT, FLOAT)
    of_prior = {}
    if chain.prior.spike:
        of_prior["log_pattern"] = FLOAT(prior, vector, INT)
        if chain.prior.whole_gene_every:
            of_prior["draw_pattern"] = INT(RNG, prior, INT[::1])
        if ALONE in chain.prior.bundle:
            of_prior["draw_variance"] = FLOAT(RNG, prior, INT)
        if chain.prior.bundle.max() > ALONE:
            of_prior["draw_bundle"] = types.none(RNG, prior, INT, vector)
    if len(chain.graph.gene) and ALONE in chain.prior.bundle:
        of_prior |= {"log_slab": FLOAT(prior, INT, FLOAT), "slab_variance": FLOAT(prior, INT)}
    prior_kernel, likelihood_kernel = _kernels(problem)
    return chain._replace(
        prior=_addressed(chain.prior, prior_kernel, of_prior),
        errors=_addressed(chain.errors, likelihood_kernel, of_errors),
    )


def wired(panel: Panel, problem: Problem, state: State) -> tuple[Ints, Chain]:
    """Return the addresses of a chain's steps, compiling those that are not cached, and its struct."""
    steps, signature, chain = planned(panel, problem, state)
    addresses = [address_of(step, signature) for step in steps]
    return np.array(addresses, np.int64), linked(chain, problem, signature)
