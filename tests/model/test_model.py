"""The model is one frozen value, which a run stores whole, and of which no tuning is a part."""

import dataclasses
import importlib
import pkgutil

import numpy as np
import pytest
import xarray as xr

import gxe_xr as gx
from gxe_xr.model import Model, checked_call
from gxe_xr.sampling import proposals
from gxe_xr.sampling.extension import continued
from gxe_xr.sampling.fit import check_memory, prepare

from ..cases import QUICK


@pytest.fixture(scope="module")
def caged(tables):
    return gx.make_data(**tables, groups={"cage": np.arange(120) // 4})


def test_a_file_gives_the_model_back(caged, tmp_path):
    model = prepare(caged, *checked_call("RBSG-SS")).model
    assert "groups" in model.adjust and list(model.slabs) == [
        "main",
        "interaction[age]",
        "interaction[site]",
    ]
    gx.save(gx.sample(caged, **QUICK), tmp_path / "run.nc")
    assert Model.of(gx.load(tmp_path / "run.nc")) == model
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.knots = 3


def test_retuning_the_moves_leaves_the_model(caged, monkeypatch):
    before = prepare(caged, *checked_call("RBSG-SS")).model
    for each in pkgutil.iter_modules(proposals.__path__):
        module = importlib.import_module(f"{proposals.__name__}.{each.name}")
        for name, value in list(vars(module).items()):
            if name.isupper() and isinstance(value, float):
                monkeypatch.setattr(module, name, 0.9 * value)
    assert prepare(caged, *checked_call("RBSG-SS")).model == before


def test_a_run_goes_on_with_its_own_slabs_and_is_not_pooled_with_others(caged, monkeypatch):
    post = gx.sample(caged, **QUICK)
    monkeypatch.setattr("gxe_xr.model.slabs.MOST_WIDENING", 1.0)
    assert continued(post, caged, 1)[0].fit.model == Model.of(post)
    with pytest.raises(ValueError, match="different models, which differ in slabs"):
        gx.loci(xr.concat([post, gx.sample(caged, **QUICK | {"seed": 2})], "chain"))


def test_a_checkpoint_of_a_corrected_model_goes_on_as_a_new_run(caged, monkeypatch, tmp_path):
    first = gx.sample(caged, checkpoint=tmp_path / "run", **QUICK)
    with (
        monkeypatch.context() as patch,
        pytest.warns(gx.ModelWarning, match="knots was 6 and is now 3"),
    ):
        patch.setattr("gxe_xr.model.resolving.KNOTS", 3)
        assert gx.sample(caged, checkpoint=tmp_path / "run", **QUICK).sizes["knot"] == 3
    seen = []
    again = gx.sample(
        caged, checkpoint=tmp_path / "run", **QUICK | {"progress": lambda *a: seen.append(a)}
    )
    assert seen[0] == (600, 600) and again.identical(first)


def test_many_numeric_exposures_count_in_the_memory(monkeypatch):
    rng, needed = np.random.default_rng(0), []
    monkeypatch.setattr("gxe_xr.sampling.fit.require_memory", lambda size, *_: needed.append(size))
    for env in (rng.normal(size=(2000, 200)), {"site": [f"s{i % 201}" for i in range(2000)]}):
        data = gx.make_data(rng.normal(size=2000), rng.normal(size=(2000, 500)), env)
        check_memory(data, *checked_call("RBSG-SS", draws=1))
    assert needed[0] > 3 * 8 * 500 * 200**2 > 3 * needed[1]


def test_what_is_left_of_a_posterior_answers_or_says_what_it_lacks(post, data):
    names = {"age": "years"}
    renamed = post.assign_coords(
        {k: [names.get(v, v) for v in post[k].values] for k in ("env", "effect")}
    )
    assert (
        "effect[age=low]" in gx.loci(renamed)
        and gx.locus_effect(renamed, 0, "age").sizes["age"] == 2
    )
    with pytest.raises(ValueError, match="lost 'gene_mean'"):
        gx.predict(post.reset_coords(drop=True), data)
    with pytest.raises(ValueError, match="lost 'nu'"):
        gx.extend(post.drop_vars("nu"), data, draws=1, progress=False)
