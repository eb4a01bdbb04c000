"""A compiler pass for the operations that numba is known to do otherwise than Python and NumPy.

It runs once the types are known. Each such operation is replaced by one from `faithful`, or else
the function is refused, and runs in Python. Single precision is left alone: it rounds differently
at every point, so the comparison of the two forms always sees whether that matters.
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
_CHANGE_TYPES = faithful.real_power, *_ON_BOOLEANS.values(), *_ON_BOOLEAN_ARRAYS.values()
_OF_TWO_NUMBERS = {max: faithful.greater_of, min: faithful.lesser_of}
_TO_INTEGER = int, round, math.floor, math.ceil, math.trunc
_COMPARISONS = operator.lt, operator.le, operator.eq, operator.ne, operator.ge, operator.gt
_INEXACT_FOR_COMPLEX = (np.expm1,)
_WRITING_METHODS = "array.sort", "array.fill"
_WRITES = "it writes to an input or a global array"


def _element(kind: Any) -> Any:
    """The type of a number, or of an array's entries."""
    return types.unliteral(kind.dtype if isinstance(kind, types.Array) else kind)


class _Mender:
    """Goes once through a typed function, and rewrites it in place.

    With `types_only`, it makes just the replacements whose result has another type than numba's.
    What else is needed can be told only once those types have spread.
    """

    def __init__(self, state: Any, types_only: bool) -> None:
        self._ir = state.func_ir
        self._types = state.typemap
        self._types_only = types_only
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
                if not is_ours(self._loc.filename):
                    self._statement(statement)
                self._body.append(statement)
            changed |= len(self._body) > len(block.body)
            block.body = self._body
        return changed

    def _statement(self, statement: Any) -> None:
        expression = statement.value if isinstance(statement, ir.Assign) else None
        operation = expression.op if isinstance(expression, ir.Expr) else None
        if arithmetic := self._arithmetic(expression, operation):
            function, operands = arithmetic
            replacement = self._replacement(function, *map(self._kind, operands))
            if replacement and (replacement in _CHANGE_TYPES or not self._types_only):
                statement.value = self._calling(replacement, *operands)
        if self._types_only:
            return
        if isinstance(statement, ir.SetItem | ir.StaticSetItem):
            self._require_writable(statement.target)
            statement.value = self._apart(statement.value, statement.target)
        elif operation == "call" and not arithmetic:
            statement.value = self._call(expression) or expression
        elif operation in ("unary", "binop", "inplace_binop"):
            self._operator(expression)

    def _arithmetic(self, expression: Any, operation: str | None) -> tuple[Any, list[Any]] | None:
        """The operator and the two operands, if this makes a new value from them."""
        if operation == "binop":
            return expression.fn, [expression.lhs, expression.rhs]
        if operation == "inplace_binop" and not isinstance(self._kind(expression.lhs), types.Array):
            return expression.immutable_fn, [expression.lhs, expression.rhs]
        if operation == "call" and len(expression.args) == 2 and self._callee(expression) is pow:
            return operator.pow, list(expression.args)
        return None

    def _operator(self, expression: Any) -> None:
        if expression.fn not in _COMPARISONS:
            self._require_wide(expression.list_vars())
        if expression.op == "inplace_binop":
            self._require_writable(expression.lhs)
            expression.rhs = self._apart(expression.rhs, expression.lhs)

    def _callee(self, call: Any) -> Any:
        return getattr(self._kind(call.func), "typing_key", None)

    def _replacement(self, function: Any, left: Any, right: Any) -> Any:
        arrays = isinstance(left, types.Array) or isinstance(right, types.Array)
        elements = {_element(left), _element(right)}
        if elements == {types.boolean}:
            return (_ON_BOOLEAN_ARRAYS if arrays else _ON_BOOLEANS).get(function)
        if not elements <= {types.boolean, types.int64}:
            return None
        if function is not operator.pow:
            return None if arrays else _ON_INTEGERS.get(function)
        natural = isinstance(right, types.IntegerLiteral)
        if natural and right.literal_value < 0:
            self._refuse("it gives different numbers for a negative power of an integer")
        if arrays:
            return None if natural else faithful.array_power
        return faithful.whole_power if natural else faithful.real_power

    def _call(self, call: Any) -> Any:
        function = self._callee(call)
        kinds = [self._kind(argument) for argument in call.args]
        if isinstance(function, np.ufunc):
            return self._ufunc(function, call)
        if function in _WRITING_METHODS:
            self._require_writable(call.func)
        if call.kws or call.vararg:
            return None
        call.args = list(call.args)
        if function in _TO_INTEGER and kinds == [types.float64]:
            call.args = [self._define(self._calling(faithful.representable, *call.args))]
        elif function is np.clip:
            for i in (i for i in range(1, len(kinds)) if kinds[i] == types.float64):
                call.args[i] = self._define(self._calling(faithful.clipping_bound, call.args[i]))
        elif function is np.median and len(kinds) == 1 and isinstance(kinds[0], types.Array):
            return self._calling(faithful.median, *call.args)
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
        """NumPy lets small integers wrap round, where numba widens them."""
        elements = [_element(self._kind(operand)) for operand in operands]
        if any(isinstance(one, types.Float | types.Complex) for one in elements):
            return
        for element in elements:
            if isinstance(element, types.Integer) and element != types.int64:
                self._refuse(f"its arithmetic in {element} is not NumPy's. Use int64")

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
    """Mends a function, and types it again if that changed it."""

    _name = "bayesinv_mend"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        while _Mender(state, types_only=True).run():
            try:
                _type_again(state)
            except errors.TypingError:
                # A power that serves as an index or a count has to stay an integer.
                for block in state.func_ir.blocks.values():
                    for statement in block.find_insts(ir.Assign):
                        held = statement.value
                        if isinstance(held, ir.Global) and held.value is faithful.real_power:
                            held.value = faithful.whole_power
                _type_again(state)
        if _Mender(state, types_only=False).run():
            _type_again(state)
        return True


def _type_again(state: Any) -> None:
    state.func_ir._definitions = ir_utils.build_definitions(state.func_ir.blocks)
    state.return_type = None
    NopythonTypeInference().run_pass(state)


register_pass(mutates_CFG=False, analysis_only=False)(Mend)
