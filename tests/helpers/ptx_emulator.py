"""Runs the text of a PTX module on the CPU, by translating it to C. It follows NVIDIA's "PTX ISA" manual.

It knows what LLVM and libdevice emit for our kernels, and refuses the rest. Every register is 64 bits of
storage. The threads of a launch take turns whenever one reads its clock or uses an atomic, so that threads
which shared memory by mistake would disturb each other.
"""

import ctypes
import functools
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

COMPILER = shutil.which("gcc")
_RUNTIME = r"""
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <ucontext.h>
typedef uint8_t u8, b8; typedef uint16_t u16, b16; typedef uint32_t u32, b32; typedef uint64_t u64, b64;
typedef int8_t s8; typedef int16_t s16; typedef int32_t s32; typedef int64_t s64;
typedef unsigned __int128 u128; typedef __int128 s128;
typedef float f32; typedef double f64; typedef _Bool pred;
typedef union { u64 bits; f64 f64; f32 f32; } reg;
#define STACK (1 << 22)
static __thread struct { ucontext_t context; char *stack; u64 clock; int ended; } *threads;
static __thread ucontext_t scheduler;
static __thread u32 current, block_size;
static __thread u64 tick;
static __thread void **arguments;
static void pass(void) { swapcontext(&threads[current].context, &scheduler); }
static void end(void) { threads[current].ended = 1; pass(); }
static u64 read_clock(void) { pass(); return threads[current].clock += tick; }
static void enter(void);
void launch(u32 blocks, u32 size, void **given, u64 cycles_per_reading) {
    u32 count = blocks * size, left = count;
    threads = calloc(count, sizeof *threads), block_size = size, arguments = given, tick = cycles_per_reading;
    for (u32 i = 0; i < count; i++) {
        getcontext(&threads[i].context);
        threads[i].context.uc_stack = (stack_t){threads[i].stack = malloc(STACK), 0, STACK};
        threads[i].clock = 1000003 * (u64)i;
        makecontext(&threads[i].context, enter, 0);
    }
    while (left)
        for (u32 i = count; i--;)
            if (!threads[i].ended) {
                current = i;
                swapcontext(&scheduler, &threads[i].context);
                if (threads[i].ended) free(threads[i].stack), left--;
            }
    free(threads);
}
"""
_SPECIAL = {
    "%tid.x": "(current % block_size)",
    "%ctaid.x": "(current / block_size)",
    "%clock64": "read_clock()",
}
_OPERATORS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "rem": "%", "and": "&", "or": "|", "xor": "^"}
_ORDERS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_ROUNDINGS = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
_FLOAT = {
    "fma": "fma{f}({0}, {1}, {2})",
    "sqrt": "sqrt{f}({0})",
    "rcp": "1 / {0}",
    "rsqrt": "1 / sqrt({0})",
    "ex2": "exp2({0})",
    "lg2": "log2({0})",
    "abs": "fabs{f}({0})",
    "neg": "-{0}",
    "min": "fmin{f}({0}, {1})",
    "max": "fmax{f}({0}, {1})",
    "copysign": "copysign{f}({1}, {0})",
    **{name: f"{{0}} {_OPERATORS[name]} {{1}}" for name in ("add", "sub", "mul", "div")},
}
_EXACT = ("abs", "neg", "min", "max", "copysign")
_INTEGER = {
    "neg": "-(u64){0}",
    "abs": "{0} < 0 ? -(u64){0} : {0}",
    "min": "{0} < {1} ? {0} : {1}",
    "max": "{0} > {1} ? {0} : {1}",
    "clz": "{0} ? __builtin_clzll({0}) - (64 - {n}) : {n}",
    "popc": "__builtin_popcountll({0})",
    **{name: f"{{0}} {_OPERATORS[name]} {{1}}" for name in ("div", "rem", "and", "or", "xor")},
}


def _name(text):
    return text.replace("%", "R_").replace("$", "S_")


def _read(operand, kind):
    if operand in _SPECIAL:
        return _SPECIAL[operand]
    if re.fullmatch(r"0[df][0-9A-F]+", operand):
        operand = f"0x{operand[2:]}"
    if operand[0] in "-0123456789":
        held = f"((reg){{{operand.rstrip('U')}UL}})"
    elif operand.startswith(("__local_depot", "table", "__cudart", "_$_str")):
        held = f"((reg){{(u64){_name(operand)}}})"
    else:
        held = _name(operand)
    return f"{held}.{kind}" if kind[0] == "f" else f"(({kind}){held}.bits)"


def _write(operand, kind, value):
    return (
        f"{_name(operand)}.{kind} = {value};"
        if kind[0] == "f"
        else f"{_name(operand)}.bits = ({kind})({value});"
    )


def _memory(operand, kind, space, index=0):
    base, _, offset = operand[1:-1].partition("+")
    start = f"(u64){_name(base)}" if "param" in space else _read(base, "u64")
    return f"(({kind}*)({start} + ({offset or 0})))[{index}]"


def _parts(operand):
    return [part.strip() for part in operand.strip("{}").split(",")]


def _compare(how, kind, a, b):
    unordered = f"({a} != {a} || {b} != {b})"
    if how in ("nan", "num"):
        return unordered if how == "nan" else f"!{unordered}"
    ordered = f"{a} {_ORDERS[how[:2]]} {b}"
    if kind[0] != "f":
        return ordered
    return f"{ordered} || {unordered}" if how.endswith("u") else f"{ordered} && !{unordered}"


def _convert(modifiers, value):
    *how, new, old = modifiers
    rounded = next((f"{_ROUNDINGS[each]}({value})" for each in how if each in _ROUNDINGS), value)
    if set(how) - {*_ROUNDINGS, "rn"}:
        raise NotImplementedError(modifiers)
    if old[0] != "f" or new[0] == "f":
        return rounded
    bits = int(new[1:])
    low, above = (-(2 ** (bits - 1)), 2 ** (bits - 1)) if new[0] == "s" else (0, 2**bits)
    inside = f"{rounded} >= {above}.0 ? {above - 1}UL : (u64)({new}){rounded}"
    return f"{value} != {value} ? 0 : {rounded} <= {low}.0 ? {low % 2**64}UL : {inside}"


def _integer(name, modifiers, kind, operands):
    """The result's type, and its value."""
    bits = 1 if kind == "pred" else int(kind[1:])
    a = [_read(each, kind) for each in operands]
    wide = "s128" if kind[0] == "s" else "u128"
    if name in ("add", "sub", "addc", "subc", "mul", "mad", "madc"):
        terms = a
        if name[0] == "m":
            product = f"({wide}){a[0]} * {a[1]}"
            if "wide" in modifiers:
                kind = f"{kind[0]}{2 * bits}"
            product = f"({kind})({product} >> {bits if 'hi' in modifiers else 0})"
            terms = [product, *(_read(each, kind) for each in operands[2:])]
        total = f" {'-' if name[0] == 's' else '+'} ".join(
            [f"(s128){terms[0]}", *terms[1:], *["carry"] * (name[-1] == "c")]
        )
        if "cc" in modifiers:
            return kind, f"({{ s128 total = {total}; carry = (total >> {bits}) != 0; total; }})"
        return kind, total
    if name in ("shl", "shr"):
        count = _read(operands[1], "u32")
        return kind, f"({wide}){a[0]} {'<<' if name == 'shl' else '>>'} ({count} > {bits} ? {bits} : {count})"
    if name == "shf" and "wrap" in modifiers:
        both, count = f"((u64){a[1]} << 32 | {a[0]})", f"({a[2]} & 31)"
        return kind, f"{both} << {count} >> 32" if "l" in modifiers else f"{both} >> {count}"
    if name == "bfe":
        start, length = (_read(each, "u8") for each in operands[1:])
        return kind, f"({wide})((u128){a[0]} << (128 - {start} - {length})) >> (128 - {length})"
    if name == "not":
        return kind, f"!{a[0]}" if kind == "pred" else f"~{a[0]}"
    return kind, _INTEGER[name].format(*a, n=bits)


def _instruction(opcode, operands):
    name, *modifiers = opcode.split(".")
    if name in ("ret", "exit", "bra"):
        return {"ret": "return;", "exit": "end();"}.get(name) or f"goto {_name(operands[0])};"
    if name == "call":
        *result, function, given = operands
        given = [each.strip("()") for each in result or ["0"]] + given.strip("()").split(",")
        return f"{_name(function)}({', '.join(given)});"
    kind, (target, *sources) = modifiers[-1], operands
    if name == "ld":
        loads = enumerate(_parts(target))
        return "".join(_write(each, kind, _memory(sources[0], kind, modifiers, i)) for i, each in loads)
    if name == "st":
        stores = enumerate(_parts(sources[0]))
        return "".join(f"{_memory(target, kind, modifiers, i)} = {_read(each, kind)};" for i, each in stores)
    if name == "atom" and "add" in modifiers:
        cell, amount = _memory(sources[0], kind, modifiers), _read(sources[1], kind)
        return f"pass(); {_write(target, kind, cell)} {cell} += {amount};"
    if name == "mov" and "{" in target + sources[0]:
        size = int(kind[1:]) // len(_parts(target if "{" in target else sources[0]))
        if "{" in target:
            halves = enumerate(_parts(target))
            return "".join(
                _write(each, f"b{size}", f"{_read(sources[0], kind)} >> {i * size}") for i, each in halves
            )
        halves = [
            f"(u64){_read(each, f'b{size}')} << {i * size}" for i, each in enumerate(_parts(sources[0]))
        ]
        return _write(target, kind, " | ".join(halves))
    if name in ("mov", "cvta"):
        return _write(target, kind, _read(sources[0], kind))
    if name == "selp":
        return _write(target, kind, "{2} ? {0} : {1}".format(*map(_read, sources, (kind, kind, "pred"))))
    if name == "setp" and len(sources) == 2:
        return _write(target, "pred", _compare(modifiers[0], kind, *(_read(each, kind) for each in sources)))
    if name == "cvt":
        return _write(target, modifiers[-2], _convert(modifiers, _read(sources[0], kind)))
    if kind[0] != "f":
        return _write(target, *_integer(name, modifiers, kind, sources))
    if name not in _EXACT and not {"rn", "approx"} & set(modifiers):
        raise ValueError(f"{opcode} has no rounding mode, so the driver could fuse it with its neighbour")
    values = (_read(each, kind) for each in sources)
    return _write(target, kind, _FLOAT[name].format(*values, f="f" * (kind == "f32")))


def _statement(text):
    if text.startswith(".pragma"):
        return ""
    if text.startswith(".reg"):
        names = text.split(None, 2)[2]
        if counted := re.fullmatch(r"(.*)<(\d+)>", names):
            names = ", ".join(f"{counted[1]}{i}" for i in range(int(counted[2])))
        return f"reg {_name(names)};"
    if text.startswith((".local", ".param")):
        return f"_Alignas(16) u8 {text.split()[-1]}{'' if text.endswith(']') else '[8]'};"
    guard, opcode, rest = re.fullmatch(r"(?:@(\S+)\s+)?([\w.]+)\s*(.*)", text, re.DOTALL).groups()
    operands = [each.strip() for each in re.findall(r"\s*(\{.*?\}|\(.*?\)|[^,]+)", rest, re.DOTALL)]
    try:
        code = _instruction(opcode, operands)
    except KeyError:
        raise NotImplementedError(text) from None
    return f"if ({_name(guard)}.bits) {{ {code} }}" if guard else code


def to_c(ptx):
    ptx = re.sub(r"//.*|^\.(version|target|address_size) .*", "", ptx, flags=re.MULTILINE)
    head = r"(?:\.visible\s+)?\.(func|entry)\s+(?:\(([^)]*)\))?\s*([\w$]+)\s*\(([^)]*)\)"
    head += r"\s*(?:\.noreturn\s*)?([{;])"
    pattern = re.compile(rf"\s*(?:{head}|\.global [^;]*?\.b8 ([^;]*);|([{{}}])|([\w$]+):|([^;]+);)")
    lines, position = [_RUNTIME], 0
    while match := pattern.match(ptx, position):
        kind, _, function, parameters, opening, table, brace, label, statement = match.groups()
        position = match.end()
        if function:
            names = [each.split()[-1] for each in parameters.split(",")]
            signature = ", ".join(f"void *{name}" for name in ["func_retval0", *names])
            lines.append(f"static void {_name(function)}({signature}) {opening}")
            lines.append("int carry = 0;" * (opening == "{"))
            if kind == "entry":
                entry = f"{function}(0, {', '.join(f'arguments[{i}]' for i in range(len(names)))})"
        elif table:
            lines.append(f"_Alignas(16) static const u8 {_name(table)};")
        else:
            lines.append(brace or (f"{_name(label)}:;" if label else _statement(statement.strip())))
    assert not ptx[position:].strip()
    return "\n".join([*lines, f"static void enter(void) {{ {entry}; end(); }}"])


@functools.cache
def compiled(ptx):
    """The function `launch(blocks, threads of a block, address of the arguments, cycles per reading)`."""
    launch = build_library(to_c(ptx), "-ffp-contract=off", "-fno-strict-aliasing", "-fwrapv").launch
    launch.argtypes, launch.restype = (
        [ctypes.c_uint32, ctypes.c_uint32, ctypes.c_void_p, ctypes.c_uint64],
        None,
    )
    return launch


def build_library(source, *flags):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "library.so"
        command = [COMPILER, "-w", "-shared", "-fPIC", *flags, "-x", "c", "-", "-o", path, "-lm"]
        subprocess.run(command, input=source, text=True, check=True)
        return ctypes.CDLL(str(path))
