"""A compiler pass that lets users' array expressions use vector instructions.

numba fuses an expression such as ``a * np.exp(-k * t) + b`` into one loop, but its allowance for
broadcasting and its calls to the C library keep that loop scalar. This pass adds a plain loop for
arrays of one shape, and takes exp and log from `elementary`.
"""

from __future__ import annotations

import functools
import operator
from types import SimpleNamespace
from typing import Any

import numpy as np
from numba.core import cgutils, ir, types
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.np import arrayobj, npyimpl

from .elementary import emit_exp, emit_log

_OPERATION = "bayesinv_arrayexpr"
_REAL = types.Float, types.Integer, types.Boolean
_REPLACED = {np.exp: emit_exp, np.log: emit_log}


def _emit(context: Any, builder: Any, node: Any, elements: dict[str, Any]) -> tuple[Any, Any]:
    """One element of an expression, and its type, given one element of each variable."""
    typing = context.typing_context
    if isinstance(node, ir.Var):
        return elements[node.name]  # type: ignore[no-any-return]
    if isinstance(node, ir.Const):
        kind = typing.resolve_value_type(node.value)
        return context.get_constant_generic(builder, kind, node.value), kind
    function, operands = node
    values, kinds = zip(*(_emit(context, builder, operand, elements) for operand in operands))
    if kinds[0] == types.float64:
        if function in _REPLACED:
            return _REPLACED[function](builder, *values), types.float64
        power = operands[-1].value if isinstance(operands[-1], ir.Const) else None
        if function is operator.pow and power in (2, 3, 4) and kinds[1] in types.number_domain:
            return functools.reduce(builder.fmul, [values[0]] * int(power)), types.float64
    callee = typing.resolve_value_type(function)
    signature = typing.resolve_function_type(callee, kinds, {})
    values = [context.cast(builder, *cast) for cast in zip(values, kinds, signature.args)]
    return context.get_function(callee, signature)(builder, values), signature.return_type


def _lower(lowerer: Any, expression: Any) -> Any:
    context, builder = lowerer.context, lowerer.builder
    names = sorted({variable.name for variable in expression.list_vars()})
    signature, arguments = expression.ty(*map(lowerer.typeof, names)), [*map(lowerer.loadvar, names)]

    class Body(npyimpl._Kernel):  # type: ignore[misc]
        def generate(self, *values: Any) -> Any:
            elements = dict(zip(names, zip(values, self.outer_sig.args)))
            value, kind = _emit(context, builder, expression.expr, elements)
            return self.cast(value, kind, types.float64)

    def broadcasting() -> Any:
        ufunc = SimpleNamespace(nin=len(names), nout=1, nargs=len(names) + 1, __name__=_OPERATION)
        return npyimpl.numpy_ufunc_kernel(context, builder, signature, arguments, ufunc, Body)

    arrays = [i for i, kind in enumerate(signature.args) if isinstance(kind, types.Array)]
    layouts = {(signature.args[i].ndim, signature.args[i].layout) for i in arrays}
    if layouts != {(expression.ty.ndim, "C")}:
        return broadcasting()
    if len(arrays) == 1:
        return _flat_loop(context, builder, signature, arguments, Body)
    shapes = [context.make_helper(builder, signature.args[i], arguments[i]).shape for i in arrays]
    alike = cgutils.true_bit
    for lengths in zip(*(cgutils.unpack_tuple(builder, shape) for shape in shapes)):
        for length in lengths[1:]:
            alike = builder.and_(alike, builder.icmp_signed("==", length, lengths[0]))
    result = cgutils.alloca_once(builder, context.get_value_type(expression.ty))
    with builder.if_else(alike, likely=True) as (then, otherwise):
        with then:
            builder.store(_flat_loop(context, builder, signature, arguments, Body), result)
        with otherwise:
            builder.store(broadcasting(), result)
    return builder.load(result)


def _flat_loop(context: Any, builder: Any, signature: Any, arguments: list[Any], body: Any) -> Any:
    """A new array filled by `body`, from numbers and from contiguous arrays of one shape."""
    arrays = {
        i: context.make_helper(builder, kind, arguments[i])
        for i, kind in enumerate(signature.args)
        if isinstance(kind, types.Array)
    }
    shape = cgutils.unpack_tuple(builder, next(iter(arrays.values())).shape)
    out = arrayobj._empty_nd_impl(context, builder, signature.return_type, shape)
    kernel = body(context, builder, types.float64(*(getattr(k, "dtype", k) for k in signature.args)))
    with cgutils.for_range(builder, out.nitems) as loop:
        values = list(arguments)
        for i, array in arrays.items():
            place = builder.gep(array.data, [loop.index])
            values[i] = arrayobj.load_item(context, builder, signature.args[i], place)
        builder.store(kernel.generate(*values), builder.gep(out.data, [loop.index]))
        last_block = builder.block
    last_block.terminator.set_metadata("llvm.loop", _for_short_arrays(builder.module))
    return out._getvalue()


def _for_short_arrays(module: Any) -> Any:
    """Loop hints: one vector at a time. Several would leave some 30 elements to scalar code."""
    single = module.add_metadata(["llvm.loop.interleave.count", cgutils.int32_t(1)])
    hints = module.add_metadata([module.get_unique_name("loop"), single])
    hints.operands = hints, single  # LLVM knows a loop's hints by their naming themselves first.
    return hints


class Vectorise(FunctionPass):  # type: ignore[misc]
    """Claims every array expression that makes doubles from real numbers."""

    _name = "bayesinv_vectorise"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        state.targetctx.special_ops[_OPERATION] = _lower
        for block in state.func_ir.blocks.values():
            for expression in block.find_exprs("arrayexpr"):
                kinds = (state.typemap[variable.name] for variable in expression.list_vars())
                real = all(isinstance(getattr(kind, "dtype", kind), _REAL) for kind in kinds)
                if real and expression.ty.dtype == types.float64:
                    expression.op = _OPERATION
        return True


register_pass(mutates_CFG=False, analysis_only=False)(Vectorise)
