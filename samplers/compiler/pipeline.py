"""numba's compiler, with `mending`, `vectoriser` and a pass that keeps the meaning of calls.

numba 0.68 silently passes the wrong values in two places: it forgets the keywords of a call inside
``try``, and it misplaces the keywords and defaults of a call to a nested function. It also cannot
hand a nested function to a helper, as an ODE's right-hand side is handed to the integrator.
"""

import dis
from types import CodeType, FunctionType, ModuleType
from typing import Any

from numba.core import compiler, errors, ir, ir_utils, postproc
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.inline_closurecall import (
    InlineClosureCallPass,
    callee_ir_validator,
    inline_closure_call,
)
from numba.core.typed_passes import NoPythonSupportedFeatureValidation, NopythonTypeInference
from numba.core.untyped_passes import IRProcessing

from .mending import Mend
from .source import codes
from .vectoriser import Vectorise


def _refuse_handlers(code: CodeType) -> None:
    """Compiled arithmetic gives NaN where Python's raises, so a handler would be skipped."""
    for inner in codes(code):
        for step in dis.get_instructions(inner):
            if step.opname in ("CHECK_EXC_MATCH", "POP_EXCEPT", "WITH_EXCEPT_START"):
                line = (step.positions and step.positions.lineno) or inner.co_firstlineno
                raise errors.UnsupportedError(
                    "try and with blocks behave differently when compiled",
                    loc=ir.Loc(inner.co_filename, line),
                )


class _Inliner(InlineClosureCallPass):  # type: ignore[misc]
    """Merges into a function its nested functions, and the helpers that are handed one."""

    def _inline_closure(self, work_list: Any, block: Any, i: int, func_def: Any) -> bool:
        call = block.body[i].value
        if _is_nested(func_def):
            self._pass_by_position(call, func_def)
            return bool(super()._inline_closure(work_list, block, i, func_def))
        helper = getattr(self._known_value(call.func), "py_func", None)
        given = [*call.args, *(value for _, value in call.kws)]
        if not (
            isinstance(helper, FunctionType)
            and any(_is_nested(self._definition(value)) for value in given)
            and helper is not self.func_ir.func_id.func
            # The helper's own nested functions would look their globals up in the wrong module.
            and len(list(codes(helper.__code__))) == 1
        ):
            return False
        _refuse_handlers(helper.__code__)
        inline_closure_call(
            self.func_ir, helper.__globals__, block, i, helper,
            work_list=work_list, callee_validator=callee_ir_validator,
        )  # fmt: skip
        return True

    def _definition(self, variable: Any) -> Any:
        return ir_utils.guard(ir_utils.get_definition, self.func_ir, variable)

    def _known_value(self, variable: Any) -> Any:
        """What a global, a closure's variable or a module's attribute holds."""
        found = self._definition(variable)
        if isinstance(found, ir.Expr) and found.op == "getattr":
            owner = self._known_value(found.value)
            return getattr(owner, found.attr, None) if isinstance(owner, ModuleType) else None
        return found.value if isinstance(found, ir.Global | ir.FreeVar | ir.Const) else None

    def _pass_by_position(self, call: Any, nested: Any) -> None:
        names = nested.code.co_varnames[: nested.code.co_argcount]
        defaults = nested.defaults or ()
        if isinstance(defaults, ir.Var):
            defaults = self._definition(defaults).items
        if nested.code.co_kwonlyargcount or (call.vararg and (defaults or call.kws)):
            raise errors.UnsupportedError("this call to a nested function", loc=call.loc)
        given = list(call.args)
        if call.vararg:
            spread = range(len(names) - len(given))
            given += [ir.Expr.static_getitem(call.vararg, j, None, call.loc) for j in spread]
        named = dict(zip(reversed(names), reversed(defaults))) | dict(call.kws)
        given += [named[name] for name in names[len(given) :]]
        call.args = [
            value if isinstance(value, ir.Var | ir.Expr) else ir.Const(value, call.loc)
            for value in given
        ]
        call.kws, call.vararg = (), None


def _is_nested(definition: Any) -> bool:
    return isinstance(definition, ir.Expr) and definition.op == "make_function"


class _Faithful(FunctionPass):  # type: ignore[misc]
    _name = "bayesinv_faithful_calls"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        _refuse_handlers(state.func_id.code)
        _Inliner(state.func_ir, state.flags.auto_parallel).run()
        postproc.PostProcessor(state.func_ir).run()
        ir_utils.fixup_var_define_in_scope(state.func_ir.blocks)
        return True


register_pass(mutates_CFG=True, analysis_only=False)(_Faithful)


class Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    """The `pipeline_class` for users' functions."""

    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_Faithful, IRProcessing)
        passes.add_pass_after(Mend, NopythonTypeInference)
        passes.add_pass_after(Vectorise, NoPythonSupportedFeatureValidation)
        passes.finalize()
        return [passes]
