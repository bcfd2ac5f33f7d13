"""Lets compiled code pass a named tuple of arrays as one pointer, and fetch memory early.

numba spreads a tuple over a function's arguments, seven words for each array, which makes every
call slow to compile and to run.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"reference({target})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.target.instance_class.__name__, ()


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        target = manager.lookup(reference.target).get_value_type()
        super().__init__(manager, reference, target.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:  # type: ignore[override]
        target = reference.target
        return target[target.fields.index(name)] if name in target.fields else None


def _field(builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    return cgutils.gep_inbounds(builder, pointer, 0, reference.target.fields.index(name))


@lower_getattr_generic(_Reference)
def _read(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    return builder.load(_field(builder, reference, pointer, name))


@lower_setattr_generic(_Reference)
def _write(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    reference, given = signature.args
    wanted = reference.target[reference.target.fields.index(name)]
    value = context.cast(builder, values[1], given, wanted)
    builder.store(value, _field(builder, reference, values[0], name))


@intrinsic
def reference_to(context: Any, target: Any) -> Any:
    """Copy a named tuple to the caller's stack, and return a pointer to the copy."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, values[0])

    return _Reference(target)(target), generate


@intrinsic
def fetch_early(context: Any, array: Any, position: Any) -> Any:
    """Start bringing an element into the cache. One that is out of bounds does no harm."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        prefetch = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        builder.call(prefetch, [address, *map(cgutils.int32_t, (0, 3, 1))])  # read, keep, data
        return context.get_dummy_value()

    return types.none(array, types.intp), generate
