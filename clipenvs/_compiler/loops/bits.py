"""Random bits from a counter. Any draw can be made at any time, so neither threads nor a save and a
load change the numbers."""

from llvmlite import ir

from .values import Intrinsic, compiled


@compiled
def scrambled(counter: int) -> int:
    """The output function of SplitMix64, on which saved agents depend."""
    z = counter * 0x9E3779B97F4A7C15
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)


@compiled
def quickly_scrambled(counter: int) -> int:
    """That of Wang Yi's wyrand, which takes half the instructions."""
    state = (counter + 1) * 0xA0761D6478BD642F
    bits: int = _folded_product(state, state ^ 0xE7037ED1A0B428DB)
    return bits


@Intrinsic
def _folded_product(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    """The exclusive or of the two halves of the 128-bit product."""
    wide = ir.IntType(128)
    product = builder.mul(builder.zext(a, wide), builder.zext(b, wide))
    high = builder.lshr(product, wide(64))
    return builder.xor(builder.trunc(product, a.type), builder.trunc(high, a.type))
