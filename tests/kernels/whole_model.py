"""A fit against importance sampling of the whole model, as the docs state it."""

import numpy as np
import pandas as pd
from scipy import special, stats

import gxe_xr as gx
from gxe_xr.evaluation.predictors import Predictors
from gxe_xr.posterior.draws import BetaDraws

from .oracle import assert_agree, draw_beta, draw_fixed, stored, weighted_means

N, SIZE = 12, 50_000
INFORMATION = {
    "gaussian": 0.6,
    "student": 0.5,
    "laplace": 0.2,
    "logistic": 0,
}  # of a sample, roughly
PRIORS = gx.Priors(
    fixed_variance=0.25, noise=(5, 5), shrinkage=(6, 1.5), gene_inclusion=(3, 2),
    effect_inclusion=(3, 2), slab_eta=0.5,
)  # fmt: skip


def with_factors():
    """Two linked genes, with E = (site[b], site[c], age). Each column has a part of its own to play."""
    rng, cage, site = np.random.default_rng(2), np.arange(N) // 4, np.arange(N) % 3
    age = np.where(np.arange(N) % 2, 1, -1) * rng.uniform(0.5, 1.5, N)
    genes = rng.normal(size=(N, 2)) @ [[0.8, 0.6], [0.1, 0.6]]
    y = genes[:, 0] * (0.5 * age + 0.8 * (site == 2)) + np.array([-0.4, 0.4, 0])[cage] * age
    y += rng.normal(0, 0.5, N) * (1 + (site == 1))
    env = pd.DataFrame({"site": np.array(list("abc"))[site], "age": age})
    return gx.make_data(y, genes, env, groups={"cage": cage})


def unit_rows(columns):
    return columns / np.sqrt((columns**2).sum(axis=1).mean())


def background_terms(data, adjust):
    e, g = (values - values.mean(axis=0) for values in (data.E.values, data.G.values))
    z, terms = np.column_stack([np.ones(N), e]), []
    # The last column is continuous, and any before it are one factor's.
    age, sites = e[:, -1:], e[:, :-1]
    if "curvature" in adjust:
        left = e * age - z @ np.linalg.lstsq(z, e * age)[0]
        terms.append(unit_rows(left / left.std(axis=0)))
        # Ten inner values have room for two knots, at their quartiles.
        hinges, beside = np.maximum(age - np.sort(age[:, 0])[[3, 8]], 0), np.hstack([z, age**2])
        left = hinges - beside @ np.linalg.lstsq(beside, hinges)[0]
        terms.append(unit_rows(left / left.std(axis=0)))
    if "groups" in adjust:
        cages = 1.0 * (data.groups.values == np.unique(data.groups.values))
        terms += [cages, cages * age / age.std(ddof=1)]
    if "kinship" in adjust:
        components = unit_rows(g / g.std(axis=0))
        every_level = np.column_stack([sites, -sites.sum(axis=1)])
        terms.append(components)
        for factor in [every_level, age][-len(e.T) :]:
            terms.append((components[:, :, None] * unit_rows(factor)[:, None]).reshape(N, -1))
    return terms


def log_tail(likelihood, errors, precision, df, tau):
    """Return the log probability of an error above these."""
    if likelihood == "laplace":
        tail = np.exp(-precision * errors * (tau - (errors < 0)))
        return np.log(np.where(errors < 0, 1 - tau * tail, (1 - tau) * tail) + 1e-300)
    standard = errors * np.sqrt(precision)
    return np.log(
        (special.stdtr(df, -standard) if likelihood == "student" else special.ndtr(-standard))
        + 1e-300
    )


def log_density(likelihood, errors, precision, df, tau):
    if likelihood == "laplace":
        return np.log(precision) - precision * errors * (tau - (errors < 0))
    each = -precision * errors**2 / 2
    if likelihood == "student":
        each = stats.t.logpdf(0, df) - (df + 1) / 2 * np.log1p(precision * errors**2 / df)
    return each + np.log(precision) / 2


def of_beta(beta):
    """Return the inclusions, the values, and whether a gene has both its first and its last effect."""
    flat = beta.reshape(len(beta), -1)
    return [flat != 0, flat, beta[..., 0] * beta[..., -1] != 0]


def one_batch(rng, data, method, likelihood, adjust, tau, held_nu, draw_beta):
    """Return log weights, and the quantities of `observed`, for draws from the prior."""
    e, g = (values - values.mean(axis=0) for values in (data.E.values, data.G.values))
    z = np.column_stack([np.ones(N), e])
    precision = rng.gamma(5, 1 / 5, (SIZE, 1)) if held_nu is None else np.full((SIZE, 1), held_nu)
    df = rng.gamma(2, 10, (SIZE, 1))
    v = 1 / precision[..., None] if likelihood == "gaussian" else 1
    beta = draw_beta(rng, method, PRIORS, SIZE, 2, len(z.T), v)
    fitted = np.einsum("sge,ig,ie->si", beta, g, z, optimize=True)
    log_weight = np.where((df[:, 0] >= 1) | (likelihood != "student"), 0, -np.inf)
    found = of_beta(beta)
    found += [np.log(precision)] * (held_nu is None and likelihood != "logistic") + [np.log(df)] * (
        likelihood == "student"
    )
    for term in background_terms(data, adjust):
        # Draws from the prior itself would seldom be large enough.
        wider = stats.logistic(-3, 1.5)
        log_v = wider.rvs((SIZE, 1), rng)
        log_weight += (-0.5 * log_v - 0.001 * np.exp(-log_v) - wider.logpdf(log_v))[:, 0]
        fitted += np.exp(log_v / 2) * rng.normal(size=(SIZE, term.shape[1])) @ term.T
        found.append(np.tanh(log_v / 4))
    log_scale = 0
    if "noise" in adjust:
        columns = np.column_stack([e, e[:, -1] ** 2])
        gamma = rng.normal(0, 0.5, (SIZE, len(columns.T)))
        log_scale = gamma @ stats.zscore(columns, ddof=1).T
        found += [gamma[:, :1] ** 2, log_scale]
    if "weights" in data:
        log_scale = log_scale - 0.5 * np.log(data["weights"] / data["weights"].mean()).values
    y = (np.log(data.y) if "event" in data else data.y).values
    fixed, log_ratio = draw_fixed(rng, z, y - fitted, 0.25, INFORMATION[likelihood])
    fitted, log_weight = fitted + fixed @ z.T, log_weight + log_ratio
    found += [fixed, np.tanh(fitted)]
    errors = (y - fitted) * np.exp(-log_scale)
    each = log_density(likelihood, errors, precision, df, tau) - log_scale
    if likelihood == "logistic":
        each = special.log_expit((2 * data.y.values - 1) * fitted)
    side = 1 - data.event.values if "event" in data else data.get("censored", np.zeros(N))
    for sign, level in [(1, tau), (-1, 1 - tau)]:
        beyond = np.asarray(side) == sign
        each[:, beyond] = log_tail(likelihood, sign * errors[:, beyond], precision, df, level)
    log_weight += each.sum(axis=1)
    return log_weight, np.hstack(found)


def observed(post, data):
    own = Predictors.matched(post, data)
    found = of_beta(post.beta.values[0])
    if "calibrated_nu" not in post and {"nu", "sigma2"} & set(post):
        found.append(np.log(post.nu.values.T) if "nu" in post else -np.log(post.sigma2.values.T))
    found += [np.log(post.df.values.T)] if "df" in post else []
    found += [np.tanh(np.log(post.background_sd.values[0]) / 2)] if "background_sd" in post else []
    if "noise_effect" in post:
        gamma = post.noise_effect.values[0, :, :1]
        root = np.sqrt(data["weights"] / data["weights"].mean()).values if "weights" in data else 1
        found += [gamma**2, np.log(own.scale(slice(None), slice(None)) * root)]
    found += [post.intercept.values.T, post.theta.values[0]]
    fitted = own.fitted(own.coefficients(), BetaDraws.of(post).matrix)
    return np.hstack([*found, *(np.tanh(values) for _, values in fitted)])


def check(data, method, likelihood, adjust, tau, draw_beta=draw_beta):
    post = gx.sample(
        data, method, likelihood=likelihood, adjust=adjust, quantile=tau, priors=PRIORS, chains=1,
        draws=60_000, warmup=2000, thin=2, seed=1, standardize=False, progress=False,
    )  # fmt: skip
    held = float(post.calibrated_nu[0, 0]) if "calibration" in adjust else None
    assert held is None or (post.calibrated_nu == held).all()
    rng, model = np.random.default_rng(0), (method, likelihood, adjust, tau, held, draw_beta)
    batches = (one_batch(rng, data, *model) for _ in range(30 if data.sizes["env"] == 1 else 50))
    # The rate that calibration holds differs from one machine to the next.
    expected = weighted_means(batches) if held else stored(lambda: weighted_means(batches))
    assert_agree(observed(post, data), *expected)
