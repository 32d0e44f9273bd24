"""Types, constants and scalar operations in LLVM's assembly language."""

import struct
from typing import Any

import numpy as np

from sweepx.engine.lanes.program.folding import COMPARISONS, LIBRARY_FUNCTIONS
from sweepx.engine.lanes.program.nodes import Node

ALL_LANES = "splat (i1 1)"  # The mask in which every lane is active.

_FLOAT_BINARY = {
    "add": "fadd",
    "sub": "fsub",
    "mul": "fmul",
    "strict_mul": "fmul",
    "div": "fdiv",
}
# Each pair is the instruction for signed integers and that for unsigned ones.
_INTEGER_BINARY = {
    **{name: (name, name) for name in ("add", "sub", "mul", "and", "or", "xor", "shl")},
    "strict_mul": ("mul", "mul"),
    "div": ("sdiv", "udiv"),
    "rem": ("srem", "urem"),
    "shr": ("ashr", "lshr"),
}
_INTRINSICS = {"abs": "fabs", "muladd": "fmuladd"}
_FLOAT_COMPARISONS = {"eq": "oeq", "ne": "une", "lt": "olt", "le": "ole"}


def element_type(dtype: np.dtype, in_memory: bool = False) -> str:
    if dtype.kind == "f":
        return "double" if dtype.itemsize == 8 else "float"
    return "i1" if dtype.kind == "b" and not in_memory else f"i{8 * dtype.itemsize}"


def type_of(dtype: np.dtype, lanes: int, in_memory: bool = False) -> str:
    """The type of a vector of `lanes` elements, or of a scalar if `lanes` is 0."""
    element = element_type(dtype, in_memory)
    return f"<{lanes} x {element}>" if lanes else element


def suffix(dtype: np.dtype, lanes: int) -> str:
    """How a type is spelt in the name of an intrinsic."""
    return (f"v{lanes}" if lanes else "") + ("f" if dtype.kind == "f" else "i") + str(8 * dtype.itemsize)


def literal(value: Any, dtype: np.dtype, lanes: int) -> str:
    text = "0x" + struct.pack(">d", value).hex().upper() if dtype.kind == "f" else str(int(value))
    return f"splat ({element_type(dtype)} {text})" if lanes else text


class InstructionBuilder:
    """Writes the right-hand sides of instructions, and collects the declarations that they need."""

    def __init__(self) -> None:
        self.declarations: dict[str, str] = {}

    def call(self, result: str, name: str, *args: tuple[str, str]) -> str:
        """A call of a function with the return type `result`. Each argument is (type, value)."""
        if name not in self.declarations:
            self.declarations[name] = f"declare {result} @{name}({', '.join(kind for kind, _ in args)})"
        return f"call {result} @{name}({', '.join(' '.join(arg) for arg in args)})"

    def operation(self, node: Node, args: list[str], lanes: int) -> str:
        """The instruction for a node's scalar operation, applied to `lanes` lanes, or to a scalar if 0."""
        op, dtype = node.op, node.args[-1].dtype
        kind, unsigned = type_of(dtype, lanes), dtype.kind != "i"
        if op == "select":
            return (
                f"select {type_of(node.args[0].dtype, lanes)} {args[0]}, {kind} {args[1]}, {kind} {args[2]}"
            )
        if op == "cast":
            return self._cast(dtype, node.dtype, args[0], lanes)
        if op == "bitcast":
            return f"bitcast {kind} {args[0]} to {type_of(node.dtype, lanes)}"
        typed = [(kind, arg) for arg in args]
        if dtype.kind == "f":
            if op in _FLOAT_BINARY:
                return f"{_FLOAT_BINARY[op]} {kind} {args[0]}, {args[1]}"
            if op in COMPARISONS:
                return f"fcmp {_FLOAT_COMPARISONS[op]} {kind} {args[0]}, {args[1]}"
            if op == "neg":
                return f"fneg {kind} {args[0]}"
            if op in LIBRARY_FUNCTIONS:
                return self._library(op, typed, lanes)
            return self.call(kind, f"llvm.{_INTRINSICS.get(op, op)}.{suffix(dtype, lanes)}", *typed)
        sign = "u" if unsigned else "s"
        if op in _INTEGER_BINARY:
            return f"{_INTEGER_BINARY[op][unsigned]} {kind} {args[0]}, {args[1]}"
        if op in COMPARISONS:
            return f"icmp {'' if op in ('eq', 'ne') else sign}{op} {kind} {args[0]}, {args[1]}"
        if op == "neg":
            return f"sub {kind} zeroinitializer, {args[0]}"
        if op == "not":
            return f"xor {kind} {args[0]}, {literal(-1, dtype, lanes)}"
        return self.call(kind, f"llvm.{sign}{op}.{suffix(dtype, lanes)}", *typed)

    def _cast(self, old: np.dtype, new: np.dtype, value: str, lanes: int) -> str:
        before, after = type_of(old, lanes), type_of(new, lanes)
        if old.kind == "f" and new.kind != "f":
            name = (
                f"llvm.fpto{'s' if new.kind == 'i' else 'u'}i.sat.{suffix(new, lanes)}.{suffix(old, lanes)}"
            )
            return self.call(after, name, (before, value))
        if old.kind == "f":
            how = "fpext" if new.itemsize > old.itemsize else "fptrunc"
        elif new.kind == "f":
            how = "sitofp" if old.kind == "i" else "uitofp"
        elif old.kind == "b" or new.itemsize > old.itemsize:
            how = "sext" if old.kind == "i" else "zext"
        else:
            how = "trunc" if new.itemsize < old.itemsize else "bitcast"
        return f"{how} {before} {value} to {after}"

    def _library(self, name: str, args: list[tuple[str, str]], lanes: int) -> str:
        """A call of the C library; for a vector, through a wrapper that calls it once for each lane."""
        if not lanes:
            return self.call("double", name, *args)
        kind, count = args[0][0], len(args)
        lines = [
            f"define internal {kind} @each.{name}({', '.join(f'{kind} %x{i}' for i in range(count))}) #0 {{"
        ]
        so_far = "poison"
        for lane in range(lanes):
            lines += [f"%x{i}.{lane} = extractelement {kind} %x{i}, i32 {lane}" for i in range(count)]
            elements = [("double", f"%x{i}.{lane}") for i in range(count)]
            lines.append(f"%y{lane} = {self.call('double', name, *elements)}")
            lines.append(f"%z{lane} = insertelement {kind} {so_far}, double %y{lane}, i32 {lane}")
            so_far = f"%z{lane}"
        self.declarations[f"each.{name}"] = "\n".join([*lines, f"ret {kind} {so_far}", "}"])
        return self.call(kind, f"each.{name}", *args)
