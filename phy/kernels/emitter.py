"""The vector type behind `phy.kernels.simd`, and the means to write LLVM instructions for it."""

from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

BYTES = 64
FLOATS = 32

INT32 = ir.IntType(32)


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, lanes: int | None = None) -> None:
        self.dtype = dtype
        self.real = dtype == types.float32
        self.lanes = lanes or (FLOATS if self.real else 8 * BYTES // dtype.bitwidth)
        self.bits = 1 if dtype == types.boolean else dtype.bitwidth
        self.llvm = ir.VectorType(
            ir.FloatType() if self.real else ir.IntType(self.bits), self.lanes
        )
        super().__init__(f"Vector({dtype}, {self.lanes})")


register_model(Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))


class Emitter:
    """Writes the instructions of one operation."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder = context, builder
        self.kinds, self.result, self.values = signature.args, signature.return_type, values

    def number(self, index: int, kind: Any = types.int64) -> Any:
        return self.context.cast(self.builder, self.values[index], self.kinds[index], kind)

    def vector(self, index: int, kind: Vector) -> Any:
        """Argument `index`, spread over the lanes if it is a number."""
        if isinstance(self.kinds[index], Vector):
            return self.values[index]
        empty = ir.Constant(kind.llvm, ir.Undefined)
        first = self.builder.insert_element(empty, self.number(index, kind.dtype), INT32(0))
        return self.shuffle(first, empty, [0] * kind.lanes)

    def pair(self) -> list[Any]:
        return [self.vector(index, self.kinds[0]) for index in (0, 1)]

    def shuffle(self, first: Any, second: Any, lanes: list[int]) -> Any:
        picks = ir.Constant(ir.VectorType(INT32, len(lanes)), lanes)
        return self.builder.shuffle_vector(first, second, picks)

    def interleave(self, vectors: list[Any]) -> list[Any]:
        """The first lane of each vector, then the second of each, and so on, as many vectors."""
        ways, lanes = len(vectors), vectors[0].type.count
        if ways > 2 and ways % 2 == 0:
            pairs = zip(self.interleave(vectors[::2]), self.interleave(vectors[1::2]), strict=True)
            return [vector for pair in pairs for vector in self.interleave(list(pair))]
        return self._permute(vectors, [i % ways * lanes + i // ways for i in range(ways * lanes)])

    def deinterleave(self, vectors: list[Any]) -> list[Any]:
        """The inverse of `interleave`."""
        ways, lanes = len(vectors), vectors[0].type.count
        if ways > 2 and ways % 2 == 0:
            pairs = [self.deinterleave(vectors[i : i + 2]) for i in range(0, ways, 2)]
            even, odd = (self.deinterleave(list(half)) for half in zip(*pairs, strict=True))
            return [vector for pair in zip(even, odd, strict=True) for vector in pair]
        return self._permute(vectors, [i % lanes * ways + i // lanes for i in range(ways * lanes)])

    def _permute(self, vectors: list[Any], order: list[int]) -> list[Any]:
        """The lanes of up to four vectors, in that order."""
        lanes, first, last = vectors[0].type.count, vectors[0], vectors[-1]
        if len(vectors) > 2:
            first = self.shuffle(first, vectors[1], list(range(2 * lanes)))
            last = self.shuffle(vectors[2], last, list(range(2 * lanes)))
        return [
            self.shuffle(first, last, order[i : i + lanes]) for i in range(0, len(order), lanes)
        ]

    def cases(self, value: Any, choices: tuple[int, ...]) -> Iterator[int]:
        """Yields each choice while instructions go to the branch where `value` equals it."""
        for choice in choices:
            with self.builder.if_then(self.builder.icmp_signed("==", value, value.type(choice))):
                yield choice

    def data(self, index: int, element: Any) -> Any:
        """The start of the array, or the registers, that are argument `index`."""
        data = self.values[index]
        if isinstance(self.kinds[index], types.Array):
            data = self.context.make_array(self.kinds[index])(self.context, self.builder, data).data
        return self.builder.bitcast(data, element.as_pointer())

    def address(self, index: int, target: Any, further: Any = None) -> Any:
        """A pointer into the array that is argument `index`, at the position that follows it."""
        data = self.data(index, self.context.get_data_type(self.kinds[index].dtype))
        pointer = self.builder.gep(data, [self.number(index + 1)])
        if further is not None:
            pointer = self.builder.gep(pointer, [further])
        return self.builder.bitcast(pointer, target.as_pointer())

    def call(self, name: str, *values: Any) -> Any:
        kind = self.kinds[0]
        name = f"llvm.{name}.v{kind.lanes}{'f' if kind.real else 'i'}{kind.bits}"
        shape = ir.FunctionType(kind.llvm, [value.type for value in values])
        function = cgutils.get_or_insert_function(self.builder.module, shape, name)
        return self.builder.call(function, values)

    def compare(self, relation: str) -> Any:
        kind = self.kinds[0]
        if kind.real:
            return self.builder.fcmp_ordered(relation, *self.pair())
        compare = self.builder.icmp_signed if kind.dtype.signed else self.builder.icmp_unsigned
        return compare(relation, *self.pair())


def operation(result: Callable[..., Any], name: Any = None) -> Callable[..., Any]:
    """Turns a function that emits instructions into one that kernels can call.

    `result` maps the arguments' types to the result's. `name` is an operator to extend.
    """

    def define(emit: Callable[[Emitter], Any]) -> Any:
        target = name or emit
        lower_builtin(target, *([Vector, types.Any] if name else [types.VarArg(types.Any)]))(
            lambda *arguments: emit(Emitter(*arguments))
        )
        type_callable(target)(lambda context: result)
        return target

    return define
