"""A program in LLVM's text form, as a loop that takes several rows at a time.

There are no fast-math flags and no fused operations, so each result has the bits of CasADi's.
"""

import struct

import casadi as ca

from water_envs.core.trace.instructions import Operand, Program

# In a template, T is the type of a vector of doubles and B of its flags. The operands are a and b,
# and the result is r. A template of several lines names its steps r.0, r.1 and so on.
_FLAG_AS_NUMBER = "{r} = select {B} {r}.flag, {T} {one}, {T} {zero}"


def _comparison(condition: str, second: str = "{b}") -> str:
    return f"{{r}}.flag = fcmp {condition} {{T}} {{a}}, {second}\n{_FLAG_AS_NUMBER}"


def _logical(operation: str) -> str:
    return (
        "{r}.0 = fcmp une {T} {a}, {zero}\n{r}.1 = fcmp une {T} {b}, {zero}\n"
        f"{{r}}.flag = {operation} {{B}} {{r}}.0, {{r}}.1\n{_FLAG_AS_NUMBER}"
    )


def _extreme(beats: str) -> str:
    """A minimum or maximum that, as in C, ignores an operand that is NaN."""
    return (
        f"{{r}}.0 = fcmp {beats} {{T}} {{a}}, {{b}}\n"
        "{r}.1 = select {B} {r}.0, {T} {a}, {T} {b}\n"
        "{r}.2 = fcmp uno {T} {b}, {b}\n"
        "{r} = select {B} {r}.2, {T} {a}, {T} {r}.1"
    )


_INTRINSICS = {ca.OP_SQRT: "sqrt", ca.OP_FABS: "fabs", ca.OP_FLOOR: "floor", ca.OP_CEIL: "ceil"}
_TEMPLATES = {
    ca.OP_ADD: "{r} = fadd {T} {a}, {b}",
    ca.OP_SUB: "{r} = fsub {T} {a}, {b}",
    ca.OP_MUL: "{r} = fmul {T} {a}, {b}",
    ca.OP_DIV: "{r} = fdiv {T} {a}, {b}",
    ca.OP_NEG: "{r} = fneg {T} {a}",
    ca.OP_INV: "{r} = fdiv {T} {one}, {a}",
    ca.OP_TWICE: "{r} = fadd {T} {a}, {a}",
    ca.OP_SQ: "{r} = fmul {T} {a}, {a}",
    ca.OP_FMIN: _extreme("olt"),
    ca.OP_FMAX: _extreme("ogt"),
    ca.OP_LT: _comparison("olt"),
    ca.OP_LE: _comparison("ole"),
    ca.OP_EQ: _comparison("oeq"),
    ca.OP_NE: _comparison("une"),
    ca.OP_NOT: _comparison("oeq", "{zero}"),
    ca.OP_AND: _logical("and"),
    ca.OP_OR: _logical("or"),
    ca.OP_IF_ELSE_ZERO: (
        "{r}.0 = fcmp une {T} {a}, {zero}\n{r} = select {B} {r}.0, {T} {b}, {T} {zero}"
    ),
    ca.OP_SIGN: (
        "{r}.0 = fcmp one {T} {a}, {zero}\n"
        "{r}.1 = call {T} @llvm.copysign.{suffix}({T} {one}, {T} {a})\n"
        "{r} = select {B} {r}.0, {T} {r}.1, {T} {a}"
    ),
    ca.OP_COPYSIGN: "{r} = call {T} @llvm.copysign.{suffix}({T} {a}, {T} {b})",
    **{
        code: f"{{r}} = call {{T}} @llvm.{name}.{{suffix}}({{T}} {{a}})"
        for code, name in _INTRINSICS.items()
    },
}
_C_LIBRARY = {
    ca.OP_CONSTPOW: "pow",
    **{
        getattr(ca, f"OP_{name.upper()}"): name
        for names in (
            ("exp", "expm1", "log", "log1p", "pow", "erf", "fmod", "remainder", "hypot"),
            ("sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
            ("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
        )
        for name in names
    },
}
"""The functions that CasADi takes from C's library. They are called for each row in turn."""
OPERATIONS = {*_TEMPLATES, *_C_LIBRARY}

_LOOP = """
define void @run(ptr %inputs, i64 %in.stride, ptr %outputs, i64 %out.stride, i64 %rows) nounwind {{
entry:
  %last = sub i64 %rows, {lanes}
  br label %loop
loop:
  %next = phi i64 [0, %entry], [%following, %loop]
  %early = icmp slt i64 %next, %last
  %row = select i1 %early, i64 %next, i64 %last
  %from = getelementptr double, ptr %inputs, i64 %row
  %to = getelementptr double, ptr %outputs, i64 %row
  call void @tile(ptr %from, i64 %in.stride, ptr %to, i64 %out.stride)
  %following = add i64 %next, {lanes}
  br i1 %early, label %loop, label %done
done:
  ret void
}}
"""


def llvm_text(program: Program, lanes: int) -> str:
    """A module with `run(inputs, stride, outputs, stride, rows)`, for tables (values, rows).

    A stride is the number of doubles from one value's first row to the next value's. There must be
    at least `lanes` rows. The last tile of rows overlaps the one before, if need be.
    """
    vector, suffix = f"<{lanes} x double>", f"v{lanes}f64"
    words = {"T": vector, "B": f"<{lanes} x i1>", "suffix": suffix}
    words |= {"zero": "zeroinitializer", "one": _constant(1.0, lanes)}
    lines: list[str] = []
    loaded: set[int] = set()
    library: dict[str, int] = {}
    stores: dict[Operand, list[int]] = {}

    def address(table: str, i: int) -> str:
        lines.append(f"%{table}{i}.offset = mul i64 %{table}.stride, {i}")
        lines.append(f"%{table}{i} = getelementptr double, ptr %{table}, i64 %{table}{i}.offset")
        return f"ptr %{table}{i}, align 8"

    def value(source: Operand) -> str:
        if isinstance(source, float):
            return _constant(source, lanes)
        if source < program.inputs and source not in loaded:
            loaded.add(source)
            lines.append(f"%v{source} = load {vector}, {address('in', source)}")
        return f"%v{source}"

    def store(source: Operand, i: int) -> None:
        # LLVM would take minutes to look for stores to merge among a long delay's thousands.
        lines.append(f"store volatile {vector} {value(source)}, {address('out', i)}")

    for i, source in enumerate(program.outputs):
        if isinstance(source, float) or source < program.inputs:
            store(source, i)
        else:
            stores.setdefault(source, []).append(i)
    for k, (code, sources) in enumerate(program.instructions, start=program.inputs):
        operands = list(map(value, sources))
        if code in _C_LIBRARY:
            library[_C_LIBRARY[code]] = len(operands)
            arguments = ", ".join(f"{vector} {each}" for each in operands)
            lines.append(f"%v{k} = call {vector} @each_{_C_LIBRARY[code]}({arguments})")
        else:
            lines.append(
                _TEMPLATES[code].format(r=f"%v{k}", a=operands[0], b=operands[-1], **words)
            )
        for i in stores.get(k, ()):
            store(k, i)
    return "\n".join(
        [
            *(f"declare {vector} @llvm.{n}.{suffix}({vector})" for n in _INTRINSICS.values()),
            f"declare {vector} @llvm.copysign.{suffix}({vector}, {vector})",
            *(_for_each_lane(name, count, lanes) for name, count in library.items()),
            "define internal void @tile(ptr %in, i64 %in.stride, ptr %out, i64 %out.stride)",
            "noinline nounwind {",
            *lines,
            "ret void\n}",
            _LOOP.format(lanes=lanes),
        ]
    )


def _constant(value: float, lanes: int) -> str:
    return "<" + ", ".join([f"double 0x{struct.pack('>d', value).hex()}"] * lanes) + ">"


def _for_each_lane(name: str, operands: int, lanes: int) -> str:
    """The function `each_NAME`, which applies one of C's library to each lane of its vectors."""
    vector, names = f"<{lanes} x double>", "ab"[:operands]
    parameters = ", ".join(f"{vector} %{z}" for z in names)
    lines = [
        f"declare double @{name}({', '.join(['double'] * operands)})",
        f"define internal {vector} @each_{name}({parameters}) noinline nounwind {{",
    ]
    result = "undef"
    for i in range(lanes):
        lines += [f"%{z}{i} = extractelement {vector} %{z}, i32 {i}" for z in names]
        arguments = ", ".join(f"double %{z}{i}" for z in names)
        lines.append(f"%lane{i} = call double @{name}({arguments})")
        lines.append(f"%r{i} = insertelement {vector} {result}, double %lane{i}, i32 {i}")
        result = f"%r{i}"
    return "\n".join([*lines, f"ret {vector} {result}\n}}"])
