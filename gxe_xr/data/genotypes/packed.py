"""Genotypes at two bits a call, or a byte a dosage, and views of them that decode on demand."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...system.memory import batches

# With more genotypes than this, files are read packed and lazy arrays are packed.
PACKED_CELLS = 2**26
# Decoding so many at a time keeps its temporary arrays in the processor's cache.
CACHED_CELLS = 2**18
ALIGNMENT = 32  # bytes, one AVX2 register
MISSING_CODE = {2: 3, 8: 255}
DOSAGE_STEPS = 127  # codes for each allele, so that 0, 1 and 2 are exact

Codes = NDArray[np.uint8]
# The four codes of each byte, as one word.
_QUARTETS = (np.arange(256)[:, None] >> [0, 2, 4, 6] & 3).astype(np.uint8).view(np.uint32).ravel()


def is_large(cells: int) -> bool:
    """Tell whether so many genotypes are kept packed."""
    return cells > PACKED_CELLS


@dataclass(frozen=True, eq=False)
class Store:
    """A row of codes for each gene, padded with zeros. Nothing may change it once it is filled.

    With 2 bits, individual i is in byte ``i // 4``, from bit ``2 * (i % 4)``, as an allele count or 3 for
    missing. With 8, the dosage is the code over 127, and 255 is missing.
    """

    codes: Codes
    bits: int
    n: int

    @classmethod
    def zeros(cls, genes: int, bits: int, n: int) -> "Store":
        """Return a store to fill."""
        width = -(-n * bits // (8 * ALIGNMENT)) * ALIGNMENT
        return cls(np.zeros((genes, width), np.uint8), bits, n)

    @classmethod
    def of(cls, codes: Codes, bits: int) -> "Store":
        """Return a store of (gene, individual) codes of a byte each."""
        store = cls.zeros(len(codes), bits, codes.shape[1])
        store.put(slice(None), codes)
        return store

    @cached_property
    def token(self) -> str:
        """A hash of the content."""
        hashed = hashlib.sha256(f"{self.codes.shape}{self.bits},{self.n}".encode())
        hashed.update(self.codes.reshape(-1).data)
        return hashed.hexdigest()[:32]

    def put(self, genes: slice, codes: Codes) -> None:
        """Fill some genes from (gene, individual) codes of a byte each."""
        if self.bits == 2:
            spread = np.zeros((len(codes), -(-self.n // 4) * 4), np.uint8)
            spread[:, : self.n] = codes
            # The product gathers the low bits of a word's four bytes in its top byte.
            codes = (spread.view("<u4") * np.uint32(0x01041040) >> 24).astype(np.uint8)
        self.codes[genes, : codes.shape[1]] = codes


def _is_run(positions: NDArray[np.intp]) -> bool:
    return len(positions) > 0 and bool((np.diff(positions) == 1).all())


@dataclass(frozen=True, eq=False)
class Calls:
    """A (sample, gene) view of a store. Indexing is outer, and `np.asarray` decodes."""

    store: Store
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    fill: Floats  # what stands for missing in each column; NaN before imputing
    dtype: np.dtype[Any]
    ndim = 2

    @classmethod
    def of(cls, store: Store) -> "Calls":
        """Return all of a store, with NaN for missing."""
        p = len(store.codes)
        return cls(store, np.arange(store.n), np.arange(p), np.full(p, np.nan), np.dtype("f4"))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of samples and genes."""
        return len(self.rows), len(self.columns)

    @property
    def size(self) -> int:
        """The number of genotypes."""
        return len(self.rows) * len(self.columns)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, key: Any) -> "Calls":
        down, across = key if isinstance(key, tuple) else (key, slice(None))
        rows, columns = self.rows[down], self.columns[across]
        if rows.ndim != 1 or columns.ndim != 1:
            raise IndexError("Packed genotypes take slices, masks and lists of positions.")
        return Calls(self.store, rows, columns, self.fill[across], self.dtype)

    def __deepcopy__(self, memo: Any) -> "Calls":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        store, columns = self.store, self.columns
        if 2 * len(columns) <= len(store.codes):
            store, columns = Store(self.bytes(), store.bits, store.n), np.arange(len(columns))
        return Calls, (store, self.rows, columns, self.fill, self.dtype)

    def bytes(self) -> Codes:
        """Return the store's rows for these genes, with all of its individuals."""
        if _is_run(self.columns):
            return self.store.codes[self.columns[0] : self.columns[-1] + 1]
        return self.store.codes[self.columns]

    def has_codes_of(self, other: "Calls") -> bool:
        """Tell whether two views show the same cells of equal stores."""
        return (
            np.array_equal(self.rows, other.rows)
            and np.array_equal(self.columns, other.columns)
            and (self.store is other.store or self.store.token == other.store.token)
        )

    def batches(self) -> Iterator[slice]:
        """Split the genes into slices whose values and stored bytes are both few."""
        return batches(len(self.columns), max(len(self.rows), self.store.codes.shape[1]))

    def _pieces(self) -> Iterator[tuple[slice, Codes]]:
        """Yield (gene, sample) codes of a byte each, for a few genes at a time."""
        store, rows, n = self.store, self.rows, len(self.rows)
        leading, shifts = _is_run(rows) and rows[0] == 0, (2 * (rows & 3)).astype(np.uint8)
        places = rows if store.bits == 8 else rows >> 2
        for part in batches(len(self.columns), max(n, store.codes.shape[1]), CACHED_CELLS):
            source = store.codes[self.columns[part]]
            if store.bits == 8:
                codes = source[:, :n] if leading else np.take(source, places, axis=1)
            elif leading:
                codes = np.take(_QUARTETS, source[:, : -(-n // 4)]).view(np.uint8)[:, :n]
            else:
                codes = np.take(source, places, axis=1)
                codes >>= shifts
                codes &= 3
            yield part, codes

    def codes(self) -> Codes:
        """Return a new (gene, sample) array with a byte for each code."""
        found = np.empty(self.shape[::-1], np.uint8)
        for part, codes in self._pieces():
            found[part] = codes
        return found

    def missing(self) -> NDArray[np.bool_]:
        """Return where there is no call, as (sample, gene)."""
        found = np.empty(self.shape[::-1], bool)
        for part, codes in self._pieces():
            np.equal(codes, MISSING_CODE[self.store.bits], out=found[part])
        return found.T

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("Packed genotypes cannot be decoded without a copy.")
        values = np.empty(self.shape[::-1], self.dtype if dtype is None else dtype)
        for part, codes in self._pieces():
            out = values[part]
            if self.store.bits == 2:
                out[...] = codes
            else:
                np.divide(codes, DOSAGE_STEPS, out=out, dtype=self.dtype, casting="unsafe")
            if len(gaps := np.flatnonzero(codes == MISSING_CODE[self.store.bits])):
                out.reshape(-1)[gaps] = self.fill[part][gaps // len(self)].astype(self.dtype)
        return values.T


Matrix = NDArray[Any] | Calls


def gene_batches(matrix: Matrix) -> Iterator[slice]:
    """Split a matrix's genes into slices that are small enough to decode."""
    return matrix.batches() if isinstance(matrix, Calls) else batches(*matrix.shape[::-1])


def gene_blocks(matrix: Matrix) -> list[tuple[Matrix]]:
    """Split a matrix by gene, for `map_blocks`."""
    return [(matrix[:, part],) for part in gene_batches(matrix)]


def is_count(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Tell which values are 0, 1 or 2."""
    return (values == 0) | (values == 1) | (values == 2)


def packed(matrix: Matrix, gaps: NDArray[Any] | None = None) -> Calls | None:
    """Pack a (sample, gene) matrix whose columns hold 0, 1, 2 and at most one other value each.

    That value is the column's `fill`, or else 0 is. If `gaps` are given, it must be just there.
    """
    if isinstance(matrix, Calls):
        return matrix
    n, p = matrix.shape
    store, fill = Store.zeros(p, 2, n), np.zeros(p)
    for part in batches(p if n else 0, n):
        values = np.ascontiguousarray(matrix[:, part].T)
        odd = ~is_count(values)
        marked = odd if gaps is None else np.ascontiguousarray(gaps[:, part].T, bool)
        first = values[np.arange(len(values)), marked.argmax(axis=1)]
        fill[part] = np.where(marked.any(axis=1), first, 0)
        expected = np.repeat(first, np.count_nonzero(marked, axis=1))
        if (odd & ~marked).any() or not np.array_equal(values[marked], expected, equal_nan=True):
            return None
        store.put(part, np.where(marked, MISSING_CODE[2], values).astype(np.uint8))
    return Calls(store, np.arange(n), np.arange(p), fill, matrix.dtype)
