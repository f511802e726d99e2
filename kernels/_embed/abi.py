"""Emits compiled cores as an object file, each behind a function that C can call.

Such a function takes an integer or a truth value as ``int64_t``, a float as ``double``, an array as
a pointer and then its extents, a record as its fields in order, and what is `Stored` as the file's
address and that of the places of its rows. The core returns an integer or a float.
"""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
from llvmlite import ir
from numba.core import types
from ofdmsync.kernels._embed.argument_types import Stored
from ofdmsync.kernels._runtime import numba_private
from ofdmsync.kernels._runtime.cache import store
from ofdmsync.kernels._runtime.cache.sources import source_stamp
from ofdmsync.kernels._runtime.machine import HOST, TRIPLE, hide_all_but, link
from ofdmsync.kernels._runtime.status import RAISED

_WORD, _REAL, _POINTER = ir.IntType(64), ir.DoubleType(), ir.IntType(8).as_pointer()
_PLACE = ir.IntType(16)
_C_NAMES = {_WORD: "int64_t", _REAL: "double", _POINTER: "const void *"}
_EXTENTS = 2  # The word of a file's row at which an array's extents begin.


def _leaves(kind: Any) -> Iterator[Any]:
    """The arrays and scalars in a type, in order."""
    if isinstance(kind, types.BaseTuple):
        for member in kind:
            yield from _leaves(member)
    else:
        yield kind


def _parameters(kind: Any) -> Iterator[Any]:
    """The LLVM types of the C parameters that stand for one argument."""
    if isinstance(kind, Stored):
        yield from (_POINTER, _POINTER)
        return
    for leaf in _leaves(kind):
        if isinstance(leaf, types.Array):
            yield from (_POINTER, *[_WORD] * leaf.ndim)
        else:
            yield _REAL if isinstance(leaf, types.Float) else _WORD


def _from_file(builder: Any, kind: Stored, file: Any, places: Any) -> Iterator[Any]:
    """The parameters that would describe ``kind``, read from the rows of a file."""
    words = builder.bitcast(file, _WORD.as_pointer())
    places = builder.bitcast(places, _PLACE.as_pointer())

    def word(place: Any, index: int) -> Any:
        # A field that the file lacks has the place 0, and reads as zeros.
        value = builder.load(builder.gep(words, [builder.add(place, _WORD(index))]))
        return builder.select(builder.icmp_unsigned("==", place, _WORD(0)), _WORD(0), value)

    for leaf, number in zip(_leaves(kind.type), kind.numbers, strict=True):
        place = builder.zext(builder.load(builder.gep(places, [_WORD(number)])), _WORD)
        first = word(place, 0)
        if isinstance(leaf, types.Array):
            yield builder.gep(file, [first])
            yield from (word(place, _EXTENTS + axis) for axis in range(leaf.ndim))
        else:
            yield builder.bitcast(first, _REAL) if isinstance(leaf, types.Float) else first


class ObjectFile:
    """Collects cores."""

    def __init__(self) -> None:
        self._context = numba_private.target_context()
        self._module = self._context.create_module("ofdmsync")
        self._bitcode: list[bytes] = []
        self._names: set[str] = set()
        self.prototypes: list[str] = []

    def _value(self, builder: Any, kind: Any, given: Iterator[Any]) -> Any:
        """Numba's value of type ``kind``, from the next of the ``given`` parameters."""
        context = self._context
        if isinstance(kind, Stored):
            read = _from_file(builder, kind, next(given), next(given))
            return self._value(builder, kind.type, read)
        if isinstance(kind, types.BaseTuple):
            members = [self._value(builder, member, given) for member in kind]
            return context.make_tuple(builder, kind, members)
        if isinstance(kind, types.Array):
            data, extents = next(given), [next(given) for _ in range(kind.ndim)]
            return numba_private.array_view(context, builder, kind, data, extents)
        if isinstance(kind, types.Boolean):
            return builder.icmp_signed("!=", next(given), _WORD(0))
        return next(given)

    def add(self, name: str, core: Any, arguments: tuple[Any, ...]) -> None:
        """Give ``core``, for these argument types, the C name ``name``."""
        kinds = tuple(each.type if isinstance(each, Stored) else each for each in arguments)
        compiled = numba_private.specialization(numba_private.as_core(core), kinds)
        parameters = [each for kind in arguments for each in _parameters(kind)]
        (returned,) = _parameters(compiled.signature.return_type)
        function = ir.Function(self._module, ir.FunctionType(returned, parameters), name)
        builder, given = ir.IRBuilder(function.append_basic_block()), iter(function.args)
        values = [self._value(builder, kind, given) for kind in arguments]
        context, signature = self._context, compiled.signature.return_type(*kinds)
        callee = numba_private.declared(context, self._module, compiled)
        builder.ret(
            numba_private.call_compiled(context, builder, callee, signature, values, RAISED)
        )
        self._bitcode.append(numba_private.bitcode_of(compiled))
        self._names.add(name)
        listed = ", ".join(_C_NAMES[each] for each in parameters)
        self.prototypes.append(f"{_C_NAMES[returned]} {name}({listed});")

    def emit(self, cpu: str) -> bytes:
        """Position-independent machine code for ``cpu``, a name of LLVM's or ``"native"``."""
        machine, target = _target_machine(cpu)
        generator = source_stamp(Path(machine_code.__code__.co_filename))
        inputs = repr((target, llvmlite.__version__, generator, str(self._module))).encode()
        digest = hashlib.sha256(b"".join([inputs, *self._bitcode])).hexdigest()
        entry = f"kernels/ofdmsync.export-{digest[:32]}"
        if (code := store.load(entry)) is None:
            store.save(entry, code := machine_code(machine, self._linked()))
        return code

    def _linked(self) -> Any:
        """One module that shows only the C functions, and has no unused code."""
        module = link(llvm.parse_assembly(str(self._module)), self._bitcode)
        for name in self._names:
            module.get_function(name).visibility = "hidden"
        hide_all_but(module, self._names, numba_private.chosen_cpu()[1], keep_names=True)
        return module


def machine_code(machine: Any, module: Any) -> bytes:
    """The object file of an LLVM module."""
    return bytes(machine.emit_object(module))


def _target_machine(cpu: str) -> tuple[Any, tuple[str, ...]]:
    """LLVM's code generator for a CPU of this machine's architecture, and what it was made for."""
    features = ""
    if cpu == "native":
        cpu, features = HOST, llvm.get_host_cpu_features().flatten()
    machine = llvm.Target.from_triple(TRIPLE).create_target_machine(
        cpu=cpu, features=features, opt=3, reloc="pic", codemodel="small"
    )
    return machine, (TRIPLE, cpu, features)
