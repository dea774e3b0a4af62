"""Structs by pointer, and calls by address, which let steps be compiled and cached one by one.

numba passes a named tuple as its hundreds of words, and spends most of its time compiling that. A
`Pointer` is one word. Its fields read as the tuple's do, and those that are structs are pointers too.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from ...system.internals import AttributeTemplate, cgutils


class Pointer(types.Type):
    """The type of a pointer to a named tuple."""

    def __init__(self, target: Any) -> None:
        self.target, self._hash = target, hash(target)  # that takes long for a nested tuple
        super().__init__(f"&{target.instance_class.__name__}")

    @property
    def key(self) -> Any:
        """What tells two such types apart."""
        return self.target

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> Any:
        return Pointer, (self.target,)  # another process has other hashes


@register_model(Pointer)
class _Address(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Pointer) -> None:
        super().__init__(manager, kind, ir.IntType(8).as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Pointer

    def generic_resolve(self, kind: Pointer, name: str) -> Any:
        field = dict(zip(kind.target.fields, kind.target, strict=True)).get(name)
        return Pointer(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(Pointer)
def _field(context: Any, builder: Any, kind: Pointer, value: Any, name: str) -> Any:
    struct = builder.bitcast(value, context.get_value_type(kind.target).as_pointer())
    index = kind.target.fields.index(name)
    place = cgutils.gep_inbounds(builder, struct, 0, index)
    if isinstance(kind.target[index], types.BaseNamedTuple):
        return builder.bitcast(place, value.type)
    field = builder.load(place)
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    return field


def _pointer_to(_typing: Any, struct: Any) -> Any:
    """Return a pointer to a copy of a struct, which lasts as long as the calling function.

    Pass it only to calls by address. Its fields count as constant, even before they are written.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        copy = cgutils.alloca_once_value(builder, values[0])
        return builder.bitcast(copy, context.get_value_type(signature.return_type))

    return Pointer(struct)(struct), emit


pointer_to: Any = intrinsic(_pointer_to)


def _caller(result: Any) -> Any:
    def call(_typing: Any, address: Any, arguments: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kinds = [context.get_value_type(kind) for kind in signature.args[1]]
            kind = ir.FunctionType(context.get_value_type(result), kinds)
            target = builder.inttoptr(values[0], kind.as_pointer())
            return builder.call(target, cgutils.unpack_tuple(builder, values[1]))

        return result(address, arguments), emit

    return intrinsic(call)


call_step: Any = _caller(types.none)
"""Calls the function at an address with a tuple of arguments, whose types must be its own."""
call_int: Any = _caller(types.int64)
call_float: Any = _caller(types.float64)
