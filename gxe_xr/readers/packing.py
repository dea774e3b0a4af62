"""Large genotype files, read a block at a time into one store."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from ..data.genotypes.alleles import genotype_array, report_skipped
from ..data.genotypes.matrix import as_lazy
from ..data.genotypes.packed import DOSAGE_STEPS, MISSING_CODE, Calls, Store
from ..data.identity import Roster, Samples
from ..execution.blocks import each_block
from ..system.memory import batches, require_memory
from .text import existing
from .variants import GeneFile, Variant, check_size, collected, countable, labels_of, unreadable

Rows = NDArray[np.intp]
Labels = dict[str, Any]  # the arguments of `genotype_array`
# Stores that are still in use, so that reading the same files for another trait adds no copy.
_STORES: WeakValueDictionary[Any, Store] = WeakValueDictionary()


class Given(NamedTuple):
    """What a genotype file is opened with."""

    roster: Roster
    encoding: str | None
    sample_file: Path | None

    def listing(self, path: Path, *suffixes: str) -> Path:
        """Return the file that lists the samples: the one that was named, or else one beside the genes."""
        beside = [each for each in map(path.with_suffix, suffixes) if each.is_file()]
        purpose = (
            f", which belongs with {path.name}. If it has another name, give the `sample_file`"
        )
        return self.sample_file or existing([*beside, path.with_suffix(suffixes[0])][0], purpose)


class Source(NamedTuple):
    """A genotype file whose samples are known, and the two ways to read some of them."""

    path: Path
    samples: Samples
    count: int  # type: ignore[assignment]  # of variants
    whole: Callable[[Rows], GeneFile]
    in_blocks: Callable[[Rows, Callable[[Store], None]], Labels]


def encoded(counts: Any) -> Store:
    """Pack (gene, sample) dosages with NaN for missing, or integer calls with a negative number."""
    values = np.array(counts)
    if values.dtype.kind == "i":
        return Store.of(np.minimum(values.astype(np.uint8), MISSING_CODE[2]), 2)
    np.clip(values, 0, 2, out=values)
    values *= DOSAGE_STEPS
    codes = np.fmin(np.rint(values, out=values), MISSING_CODE[8], out=values).astype(np.uint8)
    missing = codes == MISSING_CODE[8]
    calls = codes // DOSAGE_STEPS
    if ((calls * DOSAGE_STEPS == codes) | missing).all():
        return Store.of(calls + missing, 2)
    return Store.of(codes, 8)


def _add_variants(
    path: Path, variants: Iterable[Variant], count: int, n: int, add: Callable[[Store], None]
) -> Labels:
    """Pack variants that come one at a time, and skip those that cannot be counted."""
    kept: list[Variant] = []
    skipped: dict[str, list[str]] = defaultdict(list)
    parts, usable = list(batches(count, n)), countable(variants, skipped)

    def blocks() -> Iterator[tuple[Any]]:
        while some := list(itertools.islice(usable, parts[0].stop)):
            kept.extend(variant._replace(counts="") for variant in some)
            if len(kept) > count:
                return
            yield ([variant.counts for variant in some],)

    title = f"Reading {path.name}"
    for block in each_block(encoded, blocks() if parts else [], title, len(parts), local=True):
        add(block)
    if (found := len(kept) + sum(map(len, skipped.values()))) != count:
        raise unreadable(path, "genotype file", f"it has {found:,} variants, not {count:,}")
    report_skipped(path, skipped, len(kept))
    return labels_of(kept)


def variant_source(
    path: Path, samples: Samples, count: int, variants: Callable[[Rows, bool], Iterator[Variant]]
) -> Source:
    """Return a file that is read a variant at a time. `variants` is told whether they will be packed."""

    def whole(rows: Rows) -> GeneFile:
        check_size(path, len(rows), count)
        return collected(path, samples, rows, variants(rows, False))

    def in_blocks(rows: Rows, add: Callable[[Store], None]) -> Labels:
        return _add_variants(path, variants(rows, True), count, len(rows), add)

    return Source(path, samples, count, whole, in_blocks)


def _in_bytes(store: Store) -> Store:
    codes = Calls.of(store).codes()
    return Store.of(np.array([0, DOSAGE_STEPS, 2 * DOSAGE_STEPS, MISSING_CODE[8]], "u1")[codes], 8)


class _Collector:
    """Joins blocks in a store. While they repeat an earlier store, it only compares them."""

    def __init__(self, sources: Sequence[Source], n: int) -> None:
        self.count, self.n, self.filled = sum(source.count for source in sources), n, 0
        self.key = (n, *(source.path.resolve() for source in sources))
        self.what = f"Reading {n:,} samples × {self.count:,} genes of {sources[0].path}"
        self.earlier = _STORES.get(self.key)
        self.store = self.earlier or Store.zeros(0, 2, n)

    def _move(self, bits: int) -> None:
        """Go on in a new store."""
        remedy = "Keep fewer first, such as one chromosome or an LD-pruned set."
        require_memory(self.count * self.n * bits / 8, self.what, remedy)
        old, self.store = self.store, Store.zeros(self.count, bits, self.n)
        for part in batches(self.filled, self.n):
            block = Store(old.codes[part], old.bits, self.n)
            self.store.codes[part] = (block if old.bits == bits else _in_bytes(block)).codes

    def add(self, block: Store) -> None:
        block = _in_bytes(block) if block.bits < self.store.bits else block
        part = slice(self.filled, self.filled + len(block.codes))
        if self.store is not self.earlier or not self._repeats(block, part):
            if self.store is self.earlier or block.bits > self.store.bits or not self.filled:
                self._move(block.bits)
            self.store.codes[part] = block.codes
        self.filled = part.stop

    def _repeats(self, block: Store, part: slice) -> bool:
        return block.bits == self.store.bits and np.array_equal(self.store.codes[part], block.codes)

    def finished(self) -> Store:
        store = self.store
        if self.filled < len(store.codes):
            store = Store(store.codes[: self.filled], store.bits, self.n)
        _STORES[self.key] = store
        return store


def read_packed(sources: Sequence[Source], wanted: Rows) -> list[GeneFile]:
    """Read files that have the same samples, for the `wanted` positions in the first."""
    ids = sources[0].samples.ids
    # With everybody in it, the store also serves traits that were measured on other samples.
    everybody = 2 * len(wanted) >= len(ids) and all(s.samples.ids == ids for s in sources)
    labels = np.array(ids)[wanted]
    collector, found = _Collector(sources, len(ids) if everybody else len(wanted)), []
    for source in sources:
        place = {each: i for i, each in enumerate(source.samples.ids)}
        rows = np.arange(len(ids)) if everybody else np.array([place[each] for each in labels])
        start, variants = collector.filled, source.in_blocks(rows, collector.add)
        found.append((slice(start, collector.filled), variants))
    calls = Calls.of(collector.finished())[wanted if everybody else slice(None)]
    return [
        GeneFile(s.samples, genotype_array(s.path, as_lazy(calls[:, part]), labels, **variants))
        for s, (part, variants) in zip(sources, found, strict=True)
    ]
