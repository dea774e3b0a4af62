"""What numba cannot say. Above all, vector products of packed codes with 16-bit numbers.

A tile is 16 words of 16 bits. Its first 16 numbers go with the lowest code of each word, the next 16 with
the codes above those, and so on, so that one shift unpacks 16 genotypes.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ...system.internals import cgutils

LANES = 16
TILE_BYTES = 2 * LANES
WORDS = ir.VectorType(ir.IntType(16), LANES)
SUMS = ir.VectorType(ir.IntType(32), LANES // 2)


def places(individual: NDArray[np.intp], bits: int) -> NDArray[np.uint32]:
    """Return where individuals have their numbers."""
    per_word = 16 // bits
    word, code = np.divmod(individual, per_word)
    tile, lane = np.divmod(word, LANES)
    return ((tile * per_word + code) * LANES + lane).astype(np.uint32)


def _pick(builder: Any, vector: Any, lanes: Any) -> Any:
    order = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
    return builder.shuffle_vector(vector, vector, order)


def _paired_products(builder: Any, codes: Any, numbers: Any) -> Any:
    """Multiply, and add neighbours. This pattern is one instruction on x86."""
    wide = ir.VectorType(ir.IntType(32), LANES)
    products = builder.mul(builder.sext(codes, wide), builder.sext(numbers, wide))
    return builder.add(*(_pick(builder, products, range(odd, LANES, 2)) for odd in (0, 1)))


def _total(builder: Any, sums: Any) -> Any:
    sums = builder.sext(sums, ir.VectorType(ir.IntType(64), SUMS.count))
    for half in (4, 2, 1):
        sums = builder.add(
            _pick(builder, sums, range(half)), _pick(builder, sums, range(half, 2 * half))
        )
    return builder.extract_element(sums, SUMS.element(0))


def _products(*, of_missing: bool) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def loader(kind: Any, array: Any) -> Any:
            data = builder.bitcast(
                context.make_array(kind)(context, builder, array).data, WORDS.as_pointer()
            )
            return lambda place: builder.load(builder.gep(data, [place]), align=1)

        codes, rows, first, last, bits = values
        tile_at = loader(signature.args[0], codes)
        rows = [loader(signature.args[1].dtype, row) for row in cgutils.unpack_tuple(builder, rows)]
        sums = [cgutils.alloca_once_value(builder, SUMS(None)) for _ in rows]

        def add_tiles(bits: int) -> None:
            mask = WORDS([(1 << bits) - 1] * LANES)
            with cgutils.for_range(builder, last, start=first) as tile:
                words, start = tile_at(tile.index), builder.mul(tile.index, last.type(16 // bits))
                for turn in range(16 // bits):
                    code = builder.and_(builder.lshr(words, WORDS([turn * bits] * LANES)), mask)
                    if of_missing:
                        code = builder.zext(builder.icmp_unsigned("==", code, mask), WORDS)
                    place = builder.add(start, last.type(turn))
                    for row, total in zip(rows, sums, strict=True):
                        more = _paired_products(builder, code, row(place))
                        builder.store(builder.add(builder.load(total), more), total)

        # Each width has its own unrolled loop.
        with builder.if_else(builder.icmp_signed("==", bits, bits.type(2))) as branches:
            for branch, width in zip(branches, (2, 8), strict=True):
                with branch:
                    add_tiles(width)
        totals = [_total(builder, builder.load(total)) for total in sums]
        return context.make_tuple(builder, signature.return_type, totals)

    def typed(_typing: Any, codes: Any, rows: Any, _first: Any, _last: Any, _bits: Any) -> Any:
        return types.UniTuple(types.int64, len(rows))(codes, rows, *[types.int64] * 3), emit

    return intrinsic(typed)


code_products: Any = _products(of_missing=False)
"""Takes (codes, a tuple of rows of numbers, first tile, last tile, bits); returns each Σ code × number."""
missing_products: Any = _products(of_missing=True)
"""The same for the sum of the numbers whose code is the highest, which stands for a missing call."""


def _prefetch(_typing: Any, array: Any, _offset: Any) -> Any:
    """Start to load the memory so many bytes into an array."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        byte, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        data = builder.bitcast(context.make_array(array)(context, builder, values[0]).data, byte)
        kind = ir.FunctionType(ir.VoidType(), [byte, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.gep(data, [values[1]]), flag(0), flag(3), flag(1)])

    return types.none(array, types.int64), emit


prefetch: Any = intrinsic(_prefetch)


def _power_of_two(_typing: Any, _exponent: Any) -> Any:
    """Return 2 to a whole power, by writing the bits of a float's exponent."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        biased = builder.fadd(values[0], ir.Constant(ir.DoubleType(), 2.0**52 + 1023))
        bits = builder.shl(builder.bitcast(biased, ir.IntType(64)), ir.Constant(ir.IntType(64), 52))
        return builder.bitcast(bits, ir.DoubleType())

    return types.float64(types.float64), emit


power_of_two: Any = intrinsic(_power_of_two)
