import threading

import pytest

from gxe_xr.execution.blocks import each_block, map_blocks, running_blocks


def where(_):
    return threading.get_ident()


def test_results_are_in_order_and_few_blocks_are_in_flight():
    made = []

    def blocks():
        for i in range(500):
            made.append(i)
            yield (i,)

    results = each_block(str, blocks(), "Test")
    assert next(results) == "0" and len(made) < 500
    assert list(results) == list(map(str, range(1, 500)))


def test_one_block_and_nested_blocks_stay_in_their_thread():
    def nested(_):
        return set(map_blocks(where, zip(range(9)), "Inner")) == {threading.get_ident()}

    here = threading.get_ident()
    assert map_blocks(where, [(0,)], "Test") == [here]
    assert here not in map_blocks(where, zip(range(9)), "Test")
    assert all(map_blocks(nested, zip(range(9)), "Outer"))
    with running_blocks("synchronous", False):
        assert set(map_blocks(where, zip(range(9)), "Test")) == {here}


def test_a_failure_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        map_blocks(divmod, [(1, 1), (1, 0), (1, 2)], "Test")


def test_only_long_passes_show_progress(monkeypatch, capsys):
    blocks = list(zip(range(5)))
    map_blocks(where, blocks, "Short")
    monkeypatch.setattr("gxe_xr.execution.blocks.QUIET_SECONDS", -1)
    with running_blocks(None, False):
        map_blocks(where, blocks, "Silenced")
    assert capsys.readouterr().err == ""
    map_blocks(where, blocks, "Long")
    assert "Long: 100% (5 of 5 blocks)" in capsys.readouterr().err
