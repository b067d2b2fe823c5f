"""Products of bytes or nibbles with signed bytes, four to a lane, by the best instructions that the processor has.

Some paths sum a lane's products in two 16-bit *halves*, one for its first two bytes and one for the other two.
So sums begin as `starting_lane` says, and mean nothing until they are `widened`. A half may wrap on the way.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba import types
from numba.core.registry import cpu_target

from cakes_core.jit import inlined
from cakes_core.simd.vector import INT32, LANES, Lowering, VectorType, call_llvm, intrinsic, pick

QUAD = 4  # Bytes to a lane.
ZERO_BYTE = 128  # The unsigned code for zero.
LARGEST_CODE, LARGEST_CODE_FOR_HALVES = 127, 64

_SUMS = ir.VectorType(INT32, LANES)
_HALVES = ir.VectorType(ir.IntType(16), 2 * LANES)
_PAIRS = ir.VectorType(ir.IntType(64), LANES // 2)
_BYTES = ir.VectorType(ir.IntType(8), 4 * LANES)
_LANES = VectorType(types.int32)
_DOT_PRODUCT = """
declare i32 @llvm.vector.reduce.add.v16i32(<16 x i32>)
define i32 @product(<16 x i8> %a, <16 x i8> %b) {
  %left = sext <16 x i8> %a to <16 x i32>
  %right = sext <16 x i8> %b to <16 x i32>
  %terms = mul <16 x i32> %left, %right
  %sum = call i32 @llvm.vector.reduce.add.v16i32(<16 x i32> %terms)
  ret i32 %sum
}
"""


def _by_register(builder: Any, registers: int, name: str, returns: Any, *vectors: Any) -> Any:
    """Call an instruction that is narrower than the vectors on each part of them."""

    def part(vector: Any, register: int) -> Any:
        count = vector.type.count // registers
        return pick(builder, vector, range(register * count, (register + 1) * count))

    narrow = ir.VectorType(returns.element, returns.count // registers)
    parts = [call_llvm(builder, name, narrow, *(part(v, number) for v in vectors)) for number in range(registers)]
    while len(parts) > 1:
        parts = [pick(builder, a, range(2 * a.type.count), b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def _with_vnni(registers: int, builder: Any, sums: Any, unsigned: Any, signed: Any) -> Any:
    # LLVM 22 changed this intrinsic's operands from 32-bit lanes to bytes.
    operand = _BYTES if binding.llvm_version_info[0] >= 22 else _SUMS
    operands = (builder.bitcast(vector, operand) for vector in (unsigned, signed))
    return _by_register(builder, registers, f"llvm.x86.avx512.vpdpbusd.{512 // registers}", _SUMS, sums, *operands)


def _add_to_halves(builder: Any, sums: Any, pairs: Any) -> Any:
    return builder.bitcast(builder.add(builder.bitcast(sums, _HALVES), pairs), _SUMS)


def _with_avx2(builder: Any, sums: Any, unsigned: Any, signed: Any) -> Any:
    pairs = _by_register(builder, 2, "llvm.x86.avx2.pmadd.ub.sw", _HALVES, unsigned, signed)
    return _add_to_halves(builder, sums, pairs)


def _widen_with_avx2(builder: Any, halves: Any) -> Any:
    return _by_register(builder, 2, "llvm.x86.avx2.pmadd.wd", _SUMS, halves, _HALVES([1] * _HALVES.count))


def _portably(builder: Any, sums: Any, unsigned: Any, signed: Any) -> Any:
    eight, highs = _HALVES([8] * _HALVES.count), [builder.bitcast(vector, _HALVES) for vector in (unsigned, signed)]
    lows = [builder.shl(vector, eight) for vector in highs]
    products = [builder.mul(builder.lshr(a, eight), builder.ashr(b, eight)) for a, b in (lows, highs)]
    return _add_to_halves(builder, sums, builder.add(*products))


def _widen_portably(builder: Any, halves: Any) -> Any:
    lanes, sixteen = builder.bitcast(halves, _SUMS), _SUMS([16] * LANES)
    return builder.add(builder.ashr(lanes, sixteen), builder.ashr(builder.shl(lanes, sixteen), sixteen))


def _with_sdot(builder: Any, sums: Any, a: Any, b: Any) -> Any:
    return _by_register(builder, 4, "llvm.aarch64.neon.sdot.v4i32.v16i8", _SUMS, sums, a, b)


class _Path(NamedTuple):
    add: Callable[[Any, Any, Any, Any], Any]
    widen: Callable[[Any, Any], Any] | None = None  # For a path with halves.
    origin: int = 0
    masks_nibbles: bool = True


# By the processor feature that each needs, the best first.
_PATHS = {
    "avx512vnni": _Path(functools.partial(_with_vnni, 1), masks_nibbles=False),
    "avxvnni": _Path(functools.partial(_with_vnni, 2), masks_nibbles=False),
    "avx2": _Path(_with_avx2, _widen_with_avx2),
    "dotprod": _Path(_with_sdot, origin=128),  # ARM's instruction wants both sides signed.
    "portable": _Path(_portably, _widen_portably),
}


def byte_path(context: Any) -> str:
    """The name of the path that a Numba target context compiles for."""
    triple, processor, features = context.codegen().magic_tuple()
    if triple.startswith(("aarch64", "arm64")):
        return "dotprod" if _has_sdot(triple, processor, features) else "portable"
    return next((name for name in _PATHS if f"+{name}" in features.split(",")), "portable")


@functools.cache
def _has_sdot(triple: str, processor: str, features: str) -> bool:
    """Whether LLVM emits ARM's `sdot` here. It lists few of ARM's features, so this compiles a product and looks."""
    machine = binding.Target.from_triple(triple).create_target_machine(processor, features)
    return "sdot" in machine.emit_assembly(binding.parse_assembly(_DOT_PRODUCT))


@functools.cache
def has_fast_nibbles() -> bool:
    """Whether this processor multiplies nibbles nearly as fast as bytes."""
    return not _path(cpu_target.target_context).masks_nibbles


def _path(context: Any) -> _Path:
    return _PATHS[byte_path(context)]


def _as_bytes(builder: Any, *vectors: Any) -> list[Any]:
    return [builder.bitcast(vector, _BYTES) for vector in vectors]


@intrinsic
def add_byte_products(_typing: Any, sums: Any, unsigned: Any, signed: Any) -> Lowering:
    """To each lane of `sums`, add its four bytes' products: `unsigned` less `byte_origin`, times `signed`.

    Where the path `has_halves`, two products must fit in one, so no signed byte may be beyond 64 either way.
    """

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        path, (unsigned, signed) = _path(context), _as_bytes(builder, *values[1:])
        return path.add(builder, values[0], builder.sub(unsigned, _BYTES([-path.origin] * _BYTES.count)), signed)

    return _LANES(_LANES, _LANES, _LANES), emit


@intrinsic
def add_nibble_products(_typing: Any, sums: Any, packed: Any, for_lows: Any, for_highs: Any) -> Lowering:
    """To each lane of `sums`, add its four low nibbles times four signed bytes, and its high ones times four others.

    Unless the path `masks_nibbles`, each is read as a byte: 16 times itself, plus the one below it in the lane.
    """

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        path, (sums, lanes), four = _path(context), values[:2], _SUMS([4] * LANES)
        if path.masks_nibbles:
            lows, highs = (builder.and_(v, _SUMS([0x0F0F0F0F] * LANES)) for v in (lanes, builder.lshr(lanes, four)))
        else:
            lows, highs = builder.shl(lanes, four), lanes
        sums = path.add(builder, sums, *_as_bytes(builder, highs, values[3]))
        return path.add(builder, sums, *_as_bytes(builder, lows, values[2]))

    return _LANES(_LANES, _LANES, _LANES, _LANES), emit


@intrinsic
def byte_gaps(_typing: Any, a: Any, b: Any) -> Lowering:
    """In each even lane, the sum of the absolute differences of eight unsigned bytes: its own and the next lane's."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        features, (left, right) = context.codegen().magic_tuple()[2].split(","), _as_bytes(builder, *values)
        for feature, registers, name in ("+avx512bw", 1, "avx512.psad.bw.512"), ("+avx2", 2, "avx2.psad.bw"):
            if feature in features:
                return builder.bitcast(_by_register(builder, registers, f"llvm.x86.{name}", _PAIRS, left, right), _SUMS)
        is_less = builder.icmp_unsigned("<", left, right)
        gaps = builder.sub(builder.select(is_less, right, left), builder.select(is_less, left, right))
        for kind in _HALVES, _SUMS, _PAIRS:  # LLVM makes ARM's uabd and uaddlp of this.
            wide, half = builder.bitcast(gaps, kind), kind.element.width // 2
            low = builder.and_(wide, kind([(1 << half) - 1] * kind.count))
            gaps = builder.add(low, builder.lshr(wide, kind([half] * kind.count)))
        return builder.bitcast(gaps, _SUMS)

    return _LANES(_LANES, _LANES), emit


@intrinsic
def interleaved(_typing: Any, evens: Any, odds: Any) -> Lowering:
    """The even lanes of two vectors, in turn."""
    lanes = [lane + (lane % 2) * (LANES - 1) for lane in range(LANES)]
    return _LANES(_LANES, _LANES), lambda _context, builder, _, values: pick(builder, values[0], lanes, values[1])


@intrinsic
def widened(_typing: Any, sums: Any) -> Lowering:
    """Sums of products as int32. Where the path `has_halves`, each must have ended within int16."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        widen = _path(context).widen
        return widen(builder, builder.bitcast(values[0], _HALVES)) if widen else values[0]

    return _LANES(_LANES), emit


@intrinsic
def has_halves(_typing: Any) -> Lowering:
    return types.boolean(), lambda context, *_: ir.IntType(1)(bool(_path(context).widen))


@intrinsic
def masks_nibbles(_typing: Any) -> Lowering:
    return types.boolean(), lambda context, *_: ir.IntType(1)(_path(context).masks_nibbles)


@intrinsic
def byte_origin(_typing: Any) -> Lowering:
    """What `add_byte_products` takes off each unsigned byte."""
    return types.int64(), lambda context, *_: ir.IntType(64)(_path(context).origin)


@inlined
def starting_lane(first_half: int, second_half: int) -> int:
    """What a lane's sum of products must begin as, for these to be added to its halves."""
    return first_half & 0xFFFF | second_half << 16 if has_halves() else first_half + second_half


@inlined
def step_within(squared_half: float, length: int, longest: float) -> float:
    """A step at which the code of half the coordinates has a norm of at most `longest`, however each is rounded."""
    return math.sqrt(squared_half) / (longest - 0.51 * math.sqrt(length / 2 + 1))
