"""numba's compiler, without the steps that no kernel needs. That saves a sixth of its time."""

from typing import Any

from numba.core import codegen, compiler

# A kernel has no closures, `with` blocks, array expressions or loops over mixed tuples.
_NEEDLESS = frozenset(
    {
        "InlineClosureLikes",
        "LiteralPropagationSubPipelinePass",
        "LiteralUnroll",
        "MakeFunctionToJitFunction",
        "NopythonRewrites",
        "WithLifting",
    }
)


class _OptimisedOnce(codegen.JITCodeLibrary):
    """LLVM optimises each function with the whole module, so it need not do so alone before."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)


class LeanCompiler(compiler.Compiler):
    """The `pipeline_class` of kernels, and of the functions that they call."""

    def define_pipelines(self) -> list[Any]:
        state: Any = self.state
        state.library = _OptimisedOnce(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        pipeline: Any = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        pipeline.passes = [step for step in pipeline.passes if step[0].__name__ not in _NEEDLESS]
        pipeline.finalize()
        return [pipeline]
