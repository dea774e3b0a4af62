import numpy as np
import pytest

import gxe_xr as gx

from ..cases import PAPER


@pytest.fixture
def arms():
    """200 samples, half exposed. A common variant has three carriers among the exposed."""
    exposed = np.arange(200) >= 100
    gene = (np.arange(200) < 50) | (np.arange(200) >= 197)
    return exposed, gene.astype(float), np.random.default_rng(0)


def test_support_counts_the_carriers(arms):
    exposed, gene, rng = arms
    balanced, absent = np.arange(200) % 2, gene * ~exposed
    data = gx.make_data(rng.normal(size=200), np.column_stack([gene, balanced, absent]), exposed)
    support = gx.effect_support(data).isel(effect=1).values
    # The interaction is a contrast of four cell means, each sample weighing 1 / its cell's size.
    cells = np.array([50, 50, 97, 3.0])
    np.testing.assert_allclose(support, [(1 / cells).sum() ** 2 / (cells**-3).sum(), 200, 0])


def test_few_carriers_warn(arms):
    exposed, gene, rng = arms
    data = gx.make_data(10 * gene * exposed + rng.normal(size=200), gene, exposed)
    with pytest.warns(gx.InterpretationWarning, match=r"handful.*G1 × E1\[True\] \(4\)"):
        post = gx.sample(data, **PAPER | {"warmup": 500})
    assert "rests on about 4 samples" in gx.summary(post).note.tolist()


def test_one_point_of_leverage_warns(arms):
    gene, env, y = arms[2].normal(size=(3, 200))
    gene[0], env[0], y[0] = 8, 8, 60
    with pytest.warns(gx.InterpretationWarning, match="G1 × E1"):
        gx.sample(gx.make_data(y, gene, env), "BSG-SS", **PAPER)


def test_ordinary_interactions_do_not(post):
    assert not gx.summary(post).note.any()


@pytest.mark.parametrize("method", gx.METHODS[:3])
def test_every_chain_crosses_to_an_interaction_of_three_carriers(arms, method):
    exposed, gene, rng = arms
    data = gx.make_data(10 * gene * exposed + rng.normal(size=200), gene, exposed)
    with pytest.warns(gx.InterpretationWarning):
        post = gx.sample(data, method, **PAPER | {"chains": 20, "warmup": 500})
    assert (post.beta[:, :, 0, 1].median("draw") > 7).all()
