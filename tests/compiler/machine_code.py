"""Reads LLVM IR and assembly."""

import platform
import re

import pytest

_X86 = r"\bv?(?:add|sub|mul|div|fn?m(?:add|sub)\d+)"
_ARM = r"\bf(?:add|sub|mul|div|ml[as]|n?madd|n?msub)"
_VECTOR_AND_SCALAR = {
    **dict.fromkeys(["x86_64", "amd64"], (_X86 + r"pd\b", _X86 + r"sd\b")),
    **dict.fromkeys(["aarch64", "arm64"], (_ARM + r"(?:\s+v\d+)?\.2d", _ARM + r"\s+d\d")),
}


def arithmetic_in_ir(ir):
    """The numbers of vector and of scalar operations on floats."""
    kinds = re.findall(r"= f(?:add|sub|mul|div) [a-z ]*?(<\d+ x double>|double)", ir)
    return len(kinds) - kinds.count("double"), kinds.count("double")


def arithmetic_in_assembly(assembly):
    """The numbers of vector and of scalar instructions on floats."""
    patterns = _VECTOR_AND_SCALAR.get(platform.machine().lower())
    if patterns is None:
        pytest.skip(f"no table of {platform.machine()} instructions; the IR is checked instead")
    return tuple(len(re.findall(pattern, assembly)) for pattern in patterns)


def unsafe_flags(ir):
    """Those that let LLVM assume that no value is NaN or infinite, or reorder a sum."""
    attributes = r'"(?:no-nans|no-infs|unsafe)-fp-math"="true"'
    return set(re.findall(rf"(?<= )(?:fast|nnan|ninf|reassoc)(?= )|{attributes}", ir))
