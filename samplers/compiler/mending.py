"""A compiler pass for the operations that numba is known to do otherwise than Python and NumPy.

It runs once the types are known. Each such operation is replaced by one from `faithful`, or else
the function is refused, and runs in Python.
"""

import math
import operator
from typing import Any

import numpy as np
from numba.core import errors, ir, ir_utils, types
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typed_passes import NopythonTypeInference

from . import faithful
from .source import is_ours

_ON_INTEGERS = {
    operator.add: faithful.add_integers,
    operator.sub: faithful.subtract_integers,
    operator.mul: faithful.multiply_integers,
    operator.lshift: faithful.shift_left,
    operator.rshift: faithful.shift_right,
    operator.floordiv: faithful.divide_integers,
    operator.mod: faithful.integer_remainder,
}
_ON_BOOLEANS = {operator.add: faithful.add_booleans, operator.mul: faithful.multiply_booleans}
# Inside a longer expression, numba would count these as numbers.
_ON_BOOLEAN_ARRAYS = {operator.add: np.logical_or, operator.mul: np.logical_and}
_OF_TWO_NUMBERS = {max: faithful.greater_of, min: faithful.lesser_of}
_TO_INTEGER = int, round, math.floor, math.ceil, math.trunc
_COMPARISONS = operator.lt, operator.le, operator.eq, operator.ne, operator.ge, operator.gt
_WIDE = types.boolean, types.int64, types.float64, types.complex128
_INEXACT_FOR_COMPLEX = (np.expm1,)
_WRITING_METHODS = "array.sort", "array.fill"
_WRITES = "it writes to an input or a global array"


def _element(kind: Any) -> Any:
    """The type of a number, or of an array's entries."""
    return types.unliteral(kind.dtype if isinstance(kind, types.Array) else kind)


def _is_narrow(kind: Any) -> bool:
    return isinstance(_element(kind), types.Number) and _element(kind) not in _WIDE


class _Mender:
    """Goes once through a typed function, and rewrites it in place."""

    def __init__(self, state: Any, done: set[int]) -> None:
        self._ir = state.func_ir
        self._types = state.typemap
        self._done = done  # Statements that were mended before the types last changed.
        self._body: list[Any] = []
        self._scope: Any = None
        self._loc: Any = None

    def run(self) -> bool:
        """Whether anything was changed."""
        changed = False
        for block in self._ir.blocks.values():
            self._body = []
            self._scope = block.scope
            for statement in block.body:
                self._loc = statement.loc
                length = len(self._body)
                if id(statement) not in self._done and not is_ours(self._loc.filename):
                    self._statement(statement)
                if len(self._body) > length:
                    self._done.update(map(id, [*self._body[length:], statement]))
                    changed = True
                self._body.append(statement)
            block.body = self._body
        return changed

    def _statement(self, statement: Any) -> None:
        if isinstance(statement, ir.SetItem | ir.StaticSetItem):
            self._require_writable(statement.target)
            statement.value = self._apart(statement.value, statement.target)
        elif isinstance(statement, ir.Assign) and isinstance(statement.value, ir.Expr):
            expression = statement.value
            if expression.op in ("binop", "inplace_binop"):
                statement.value = self._binary(expression) or expression
            elif expression.op == "unary":
                self._require_wide([expression.value])
            elif expression.op == "call":
                statement.value = self._call(expression) or expression
                if _is_narrow(self._kind(statement.target)) and self._is_ufunc(expression):
                    self._refuse_narrow(self._kind(statement.target))

    def _binary(self, expression: Any) -> Any:
        in_place = expression.op == "inplace_binop"
        function = expression.immutable_fn if in_place else expression.fn
        operands = [expression.lhs, expression.rhs]
        if function not in _COMPARISONS:
            self._require_wide(operands)
        if in_place and isinstance(self._kind(expression.lhs), types.Array):
            self._require_writable(expression.lhs)
            expression.rhs = self._apart(expression.rhs, expression.lhs)
            return None
        replacement = self._replacement(function, *map(self._kind, operands))
        return replacement and self._calling(replacement, *operands)

    def _replacement(self, function: Any, left: Any, right: Any) -> Any:
        arrays = isinstance(left, types.Array) or isinstance(right, types.Array)
        elements = {_element(left), _element(right)}
        if elements == {types.boolean}:
            return (_ON_BOOLEAN_ARRAYS if arrays else _ON_BOOLEANS).get(function)
        if not elements <= {types.boolean, types.int64}:
            return None
        if function is not operator.pow:
            return None if arrays else _ON_INTEGERS.get(function)
        natural = isinstance(right, types.IntegerLiteral) and right.literal_value >= 0
        if arrays:
            return None if natural else faithful.array_power
        return faithful.whole_power if natural else faithful.real_power

    def _call(self, call: Any) -> Any:
        function = getattr(self._kind(call.func), "typing_key", None)
        kinds = [self._kind(argument) for argument in call.args]
        if isinstance(function, np.ufunc):
            return self._ufunc(function, call)
        if function in _WRITING_METHODS:
            self._require_writable(call.func)
        if call.kws or call.vararg:
            return None
        if function in _TO_INTEGER and kinds == [types.float64]:
            call.args = [self._define(self._calling(faithful.representable, *call.args))]
        elif function is pow and len(kinds) == 2:
            replacement = self._replacement(operator.pow, *kinds)
            return replacement and self._calling(replacement, *call.args)
        elif function in (max, min) and len(kinds) > 1 and types.float64 in kinds:
            best = call.args[0]
            for other in call.args[1:]:
                best = self._define(self._calling(_OF_TWO_NUMBERS[function], best, other))
            return best
        return None

    def _ufunc(self, function: np.ufunc, call: Any) -> Any:
        inputs = list(call.args[: function.nin])
        outputs = [*call.args[function.nin :], *(value for _, value in call.kws)]
        kinds = [self._kind(argument) for argument in inputs]
        for out in outputs:
            self._require_writable(out)
            call.args = [self._apart(one, out) for one in inputs] + list(call.args[function.nin :])
        if any(isinstance(_element(kind), types.Complex) for kind in kinds):
            if function in _INEXACT_FOR_COMPLEX:
                self._refuse(f"its {function.__name__} of complex numbers is not NumPy's")
            if function in faithful.COMPLEX_FUNCTIONS:
                return self._calling(faithful.COMPLEX_FUNCTIONS[function], *call.args)
        if function is np.power and not outputs and set(map(_element, kinds)) == {types.int64}:
            return self._calling(faithful.array_power, *inputs)
        return None

    def _is_ufunc(self, call: Any) -> bool:
        return isinstance(getattr(self._kind(call.func), "typing_key", None), np.ufunc)

    def _apart(self, source: Any, target: Any) -> Any:
        """The variable to read in place of `source` while `target` is being written."""
        if not all(isinstance(self._kind(one), types.Array) for one in (source, target)):
            return source
        definition = ir_utils.guard(ir_utils.get_definition, self._ir, source)
        if getattr(definition, "op", None) == "binop" or not self._kind(source).mutable:
            return source  # It is new, or nothing can write to it.
        return self._define(self._calling(faithful.apart_from, source, target))

    def _require_writable(self, variable: Any) -> None:
        kind = self._kind(variable)
        kind = getattr(kind, "this", kind)  # A method's owner.
        if isinstance(kind, types.Array) and not kind.mutable:
            self._refuse(_WRITES)

    def _require_wide(self, operands: list[Any]) -> None:
        """NumPy keeps a narrow type beside a Python number, where numba widens it."""
        kinds = [self._kind(operand) for operand in operands]
        for kind in filter(_is_narrow, kinds):
            integer = isinstance(_element(kind), types.Integer)
            doubles = [one for one in kinds if _element(one) in (types.float64, types.complex128)]
            if not any(integer or isinstance(one, types.Array) for one in doubles):
                self._refuse_narrow(kind)

    def _refuse_narrow(self, kind: Any) -> None:
        self._refuse(f"its arithmetic in {_element(kind)} is not NumPy's. Use 64-bit types")

    def _refuse(self, reason: str) -> None:
        raise errors.UnsupportedError(reason, loc=self._loc)

    def _kind(self, variable: Any) -> Any:
        return self._types.get(variable.name)

    def _define(self, value: Any) -> Any:
        variable = ir.Var(self._scope, ir_utils.mk_unique_var("$mended"), self._loc)
        self._body.append(ir.Assign(value, variable, self._loc))
        return variable

    def _calling(self, function: Any, *arguments: Any) -> Any:
        callee = self._define(ir.Global(function.__name__, function, self._loc))
        return ir.Expr.call(callee, list(arguments), (), self._loc)


class Mend(FunctionPass):  # type: ignore[misc]
    """Mends a function and types it again, until its types call for nothing more."""

    _name = "bayesinv_mend"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        done: set[int] = set()
        while _Mender(state, done).run():
            try:
                _type_again(state)
            except errors.TypingError:
                # A power that serves as an index or a count has to stay an integer.
                for block in state.func_ir.blocks.values():
                    for statement in block.find_insts(ir.Assign):
                        if getattr(statement.value, "value", None) is faithful.real_power:
                            statement.value.value = faithful.whole_power
                _type_again(state)
        return True


def _type_again(state: Any) -> None:
    state.func_ir._definitions = ir_utils.build_definitions(state.func_ir.blocks)
    state.return_type = None
    NopythonTypeInference().run_pass(state)


register_pass(mutates_CFG=False, analysis_only=False)(Mend)
