"""Compiling many small functions as one program.

`numba.njit` optimises each function, and makes machine code for it, together with all that it
calls. Most of a first run would go on code that is never used. Here a function is only translated,
and the one that Python calls is optimised with all the others inside it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin


class _Part(JITCodeLibrary):
    """Code that is linked into its callers as it is."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _translate(function: Callable[..., Any], args: tuple[Any, ...], inline: bool) -> Any:
    flags: Any = compiler.Flags()
    flags.forceinline = inline
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.no_rewrites, flags.error_model = False, True, "numpy"
    contexts = cpu_target.typing_context, cpu_target.target_context
    library = _Part(contexts[1].codegen(), function.__name__)
    return compiler.compile_extra(*contexts, function, args, None, flags, {}, library=library)


def _widened(kind: Any) -> Any:
    """All signed integers are one type, so that a function is translated once."""
    kind = types.unliteral(kind)
    return types.int64 if kind in types.signed_domain else kind


def compiled(function: Callable[..., Any], inline: bool = False) -> Any:
    """Let compiled code call `function`."""
    translated = cache(lambda args: _translate(function, args, inline))

    class Typing(AbstractTemplate):
        key = function

        def generic(self, args: tuple[Any, ...], keys: Any) -> Any:
            return translated(tuple(map(_widened, args))).signature

    infer_global(function, types.Function(Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        part = translated(signature.args)
        context.add_linking_libs([part.library])
        return context.call_internal_no_propagate(builder, part.fndesc, signature, args)[1]

    return function


def inlined(function: Callable[..., Any]) -> Any:
    """For the short steps of every event, which cost less than a call does."""
    return compiled(function, inline=True)
