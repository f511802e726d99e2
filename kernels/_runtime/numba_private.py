"""Every name of Numba's that we use and that Numba does not promise to keep.

The rest of the package uses only what Numba documents for extensions: its types, ``cgutils``, and
the ``context`` and ``builder`` that an intrinsic is given. A new release of Numba therefore needs
changes here alone, and ``tests/kernels/runtime/test_numba_private.py`` says which.
"""

import pickle
import re
from types import CodeType, SimpleNamespace
from typing import Any, NamedTuple, NoReturn

import llvmlite.binding as llvm
import numba.extending
from numba.core import codegen, compiler, compiler_lock, registry, serialize, sigutils, types
from numba.core.environment import lookup_environment
from numba.core.runtime import rtsys
from numba.core.typing import templates
from numba.np import arrayobj
from ofdmsync.kernels._runtime import compiling, fork, machine

AttributeTemplate: Any = templates.AttributeTemplate  # Types the attributes of a new type.
_MERGEABLE_INSTRUCTIONS = 300  # LLVM rarely inlines a longer function.

fork.waits_for(fork.Lock.COMPILER, compiler_lock.global_compiler_lock)
fork.waits_for(fork.Lock.LLVM, llvm.ffi.lib._lock)


def target_context() -> Any:
    """The context that lowers code for the CPU."""
    return registry.cpu_target.target_context


def chosen_cpu() -> tuple[str | None, machine.Cpu]:
    """The level and the CPU that kernels are compiled for. They follow Numba's own choice."""
    return machine.choose(machine.Cpu(*target_context().codegen().magic_tuple()[1:]))


# Libraries: what Numba keeps of a compiled function


class _Optimized(NamedTuple):
    """A core's LLVM code. Its ``callees`` are the cores that were too large to merge into it."""

    bitcode: bytes
    mergeable: bool
    callees: dict[str, bytes]  # By symbol, each before the ones that it calls.


class _Emitted(NamedTuple):
    """A kernel's machine code, with all its callees, and the outside symbols that it needs."""

    code: bytes
    needs: tuple[str, ...]


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Optimizes each function once.

    Numba would optimize and emit a function together with all its callees, so that a core ten calls
    deep is compiled ten times. Here only small callees take part, since only they get inlined.
    """

    content: Any
    _final_module: Any
    _shared_module: Any
    symbol = ""  # The function's name in LLVM; or, until that is known, a part of it.
    counts_references = False

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        # An exception that carries a value reads its function's environment from a global variable.
        self.environments: dict[str, Any] = {}

    def _is_own(self, value: Any) -> bool:
        """Before callees are linked: whether this is the function, its wrapper or environment."""
        name = value.name
        return not value.is_declaration and name.startswith("_ZN") and self.symbol in name

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize(self) -> dict[str, bytes]:
        """Optimize this function, and return the callees that it still lacks."""
        self._raise_if_finalized()
        self._codegen._check_llvm_bugs()
        callees: dict[str, bytes] = {}
        for library in dict.fromkeys(self._linking_libraries):
            self._reload_init.update(library._reload_init)
            self._dynamic_globals += library._dynamic_globals
            if not isinstance(library, _CoreLibrary):
                self._final_module.link_in(library._get_module_for_linking(), preserve=True)
                continue
            core = library.content
            self.environments |= library.environments
            if core.mergeable:
                machine.link(self._final_module, [core.bitcode])
            apart = {} if core.mergeable else {library.symbol: core.bitcode}
            for symbol, bitcode in (apart | core.callees).items():
                callees.pop(symbol, None)  # This moves it behind its latest caller.
                callees[symbol] = bitcode
        self._linking_libraries.clear()
        cpu = chosen_cpu()[1]
        machine.optimize(self._final_module, cpu, counts_references=self.counts_references)
        self._finalize_dynamic_globals()
        if self.counts_references:
            read = re.findall(r'load [^\n]*@"?(_ZN08NumbaEnv[^",\s]*)', str(self._final_module))
            self.environments |= {name: env for name in read if (env := lookup_environment(name))}
        return callees

    def _load(self, source: str) -> None:
        """Give Numba's engine a module, or the machine code that is set to stand in for it."""
        empty = self._codegen._create_empty_module(self.name)
        self._final_module = llvm.parse_assembly(f"{empty}\n{source}")
        self._finalize_final_module()
        for name, environment in self.environments.items():
            self._codegen.set_env(name, environment)


class _CoreLibrary(_Library):
    """Takes a core only as far as its callers need: to LLVM code that they link in."""

    def finalize(self) -> None:
        module = self._final_module
        own = next(each for each in module.functions if self._is_own(each))
        self.symbol, forced = own.name, any(b"alwaysinline" in each for each in own.attributes)
        callees = self._optimize()
        for function in module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"
        mergeable = forced or str(module).count("\n  ") <= _MERGEABLE_INSTRUCTIONS
        self.adopt(_Optimized(module.as_bitcode(), mergeable, callees))

    def adopt(self, content: _Optimized) -> None:
        if self.environments:
            self._load("\n".join(f'@"{x}" = common global ptr null' for x in self.environments))
        else:
            self._final_module = None
        self.content, self._finalized = content, True

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        if self._shared_module is None:
            module = llvm.parse_bitcode(self.content.bitcode)
            self._shared_module = machine.link(module, self.content.callees.values())
        return self._shared_module

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        # Numba would set the core's own environment even where no variable exists for it.
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class _KernelLibrary(_Library):
    """Takes a function to machine code, and loads that just as if it had come from the cache."""

    def finalize(self) -> None:
        module, cpu = self._final_module, chosen_cpu()[1]
        symbols = (*module.functions, *module.global_variables)
        shown = {each.name for each in symbols if self._is_own(each)}
        machine.link(module, self._optimize().values())
        machine.hide_all_but(module, shown | set(self.environments), cpu)
        module.verify()
        self._verify_declare_only_symbols()
        outside = (*module.functions, *module.global_variables)
        needs = {each.name for each in outside if each.is_declaration}
        needs = {name for name in needs if not name.startswith("llvm.")}
        self.adopt(_Emitted(machine.emit(module, cpu), tuple(sorted(needs))))

    def adopt(self, content: _Emitted) -> None:
        self.content = content
        self.enable_object_caching()
        self._set_compiled_object(content.code)
        self._load("")

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return int(self._codegen._engine.get_function_address(name))


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        flags = self.state.flags
        kind = _CoreLibrary if flags.no_cpython_wrapper else _KernelLibrary
        library = self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
        library.symbol, library.counts_references = function.__name__.strip("<>"), flags.nrt
        with compiling.one_function():
            return compiling.on_roomy_stack(super().compile_extra, function)

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        if not self.state.flags.nrt:
            # Without reference counts, no variable needs deleting; and few cores have closures.
            needless = {"ir_legalization"}
            if not any(isinstance(each, CodeType) for each in self.state.func_id.code.co_consts):
                needless.add("inline_closure_likes")
            pipeline.passes = [each for each in pipeline.passes if each[0].name() not in needless]
        return [pipeline]


# The options that compile an overloaded function as a core: allocating is a compile-time error.
AS_CORE = {"_nrt": False, "no_cfunc_wrapper": True, "pipeline_class": _Compiler}


# Dispatchers


class Core(registry.CPUDispatcher):  # type: ignore[misc]
    """A compiled function that only other compiled functions call."""

    def __call__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError(f"{self.py_func.__name__} can be called from compiled code only")

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Numba would compile the callee again for each constant that is passed to it.
        plain = {name: types.unliteral(kind) for name, kind in kws.items()}
        return super().get_call_template(tuple(map(types.unliteral, args)), plain)


class Kernel(registry.CPUDispatcher):  # type: ignore[misc]
    """A compiled function that Python calls. Compiled callers get the same function as a `Core`."""

    core: Core | None = None  # One that was unpickled in another process is its own core.

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(as_core(self))


def dispatcher(
    function: Any, cache: Any, options: dict[str, Any], *, from_python: bool, runtime: bool
) -> Any:
    """A `Kernel` if Python is to call it, or else a `Core`. With ``runtime``, it may allocate.

    ``cache(function, from_python)`` makes the object that stores its specializations.
    """
    private = {"_nrt": runtime, "no_rewrites": not runtime, "no_cfunc_wrapper": True}
    private["no_cpython_wrapper"] = not from_python
    made = (Kernel if from_python else Core)(
        function, {}, options | private, pipeline_class=_Compiler
    )
    made._cache = cache(function, from_python)
    if from_python:
        made.core = dispatcher(function, cache, options, from_python=False, runtime=runtime)
        made.typingctx._remove_global(made)
        made.typingctx.insert_global(made, made._numba_type_)
    return made


def cache_of(kernel: Any) -> Any:
    """What `dispatcher` made to store a function's specializations."""
    return kernel._cache


def jitable(function: Any) -> Any:
    """Let compiled code without the runtime call a plain Python function."""
    return numba.extending.register_jitable(**AS_CORE)(function)


def argument_types(kernel: Any, arguments: Any) -> tuple[Any, ...]:
    """The Numba types that a call of ``kernel`` gives to these Python values."""
    return tuple(map(kernel.typeof_pyval, arguments))


# Compiled specializations


def specialization(kernel: Any, kinds: tuple[Any, ...]) -> Any:
    """``kernel`` compiled for these argument types. Its ``signature`` has the return type."""
    kernel.compile(kinds)
    return kernel.overloads[kinds]


def address_of(compiled: Any) -> int:
    """Where a specialization's machine code is, for `call_compiled`."""
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def as_core(function: Any) -> Any:
    """The `Core` that compiled callers get for a `Kernel` or a `Core`."""
    return getattr(function, "core", None) or function


def bitcode_of(compiled: Any) -> bytes:
    """A core's optimized LLVM code, with all its callees."""
    return bytes(compiled.library._get_module_for_linking().as_bitcode())


def signature_key(signature: Any) -> tuple[Any, ...]:
    """The argument types of a signature in any form that a dispatcher gives to its cache."""
    return tuple(sigutils.normalize_signature(signature)[0])


def serialized(compiled: Any) -> bytes | None:
    """A specialization as a pickle, or None if it holds addresses, which die with the process."""
    library, description = compiled.library, compiled.fndesc
    if library.has_dynamic_globals:
        return None
    description.typemap = description.calltypes = None
    fields = {
        name: getattr(compiled, name)
        for name in ("fndesc", "environment", "signature", "reload_init")
    }
    return bytes(serialize.dumps((type(library), library.content, library.environments, fields)))


def rebuilt(context: Any, stored: bytes) -> Any:
    """The specialization that `serialized` stored."""
    kind, content, environments, fields = pickle.loads(stored)
    for start in fields["reload_init"] or ():
        start()
    # Readying Numba's compiler takes longer than all else in a first call, and few kernels need it.
    if kind is _KernelLibrary and not all(map(llvm.address_of_symbol, content.needs)):
        rtsys.initialize(context)
        if not all(map(llvm.address_of_symbol, content.needs)):
            context.refresh()
    description = fields["fndesc"]
    library = kind(context.codegen(), description.qualname)
    library.symbol, library.environments = description.llvm_func_name, environments
    library._reload_init = set(fields["reload_init"] or ())
    library.adopt(content)
    return compiler.compile_result(
        target_context=context,
        typing_context=context.typing_context,
        library=library,
        entry_point=context.get_executable(library, description, fields["environment"]),
        objectmode=False,
        lifted=(),
        **fields,
    )


# Emitting LLVM


def value_of(structure: Any) -> Any:
    """The LLVM value of what ``context.make_array`` or ``context.make_complex`` has built."""
    return structure._getvalue()


def array_view(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """Emit a C-contiguous array of Numba type ``kind`` over memory that it does not own."""
    array = context.make_array(kind)(context, builder)
    itemsize = context.get_constant(types.intp, arrayobj.get_itemsize(context, kind))
    strides = [itemsize]
    for extent in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], extent))
    pointer = builder.bitcast(data, array.data.type)
    arrayobj.populate_array(array, pointer, shape, strides, itemsize, meminfo=None)
    return value_of(array)


def raise_index_error(context: Any, builder: Any, message: str) -> None:
    """Emit a return from the current function with an IndexError."""
    context.call_conv.return_user_exc(builder, IndexError, (message,))


def declared(context: Any, module: Any, compiled: Any) -> Any:
    """A specialization's declaration in an LLVM module, for `call_compiled`."""
    return context.declare_function(module, compiled.fndesc)


def call_compiled(
    context: Any, builder: Any, callee: Any, signature: Any, values: Any, raised: int
) -> Any:
    """Emit a call to a `declared` function, or to an address. An exception gives ``raised``."""
    convention, returned, kinds = context.call_conv, signature.return_type, signature.args
    if not callee.type.is_pointer:
        pointer = convention.get_function_type(returned, kinds).as_pointer()
        callee = builder.inttoptr(callee, pointer)
    outcome, result = convention.call_function(builder, callee, returned, kinds, values)
    return builder.select(outcome.is_error, result.type(raised), result)
