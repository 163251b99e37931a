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

_PART_INSTRUCTIONS = 1000
"""LLVM's time grows faster than a function's length, so a long program is compiled in parts."""
_PART_ARGUMENTS = "ptr %in, i64 %in.stride, ptr %out, i64 %out.stride, ptr %kept"
_LOOP = """
declare ptr @malloc(i64)
declare void @free(ptr)
define void @run(ptr %inputs, i64 %in.stride, ptr %outputs, i64 %out.stride, i64 %rows) nounwind {{
entry:
  %kept = call ptr @malloc(i64 {kept_bytes})
  %last = sub i64 %rows, {lanes}
  br label %loop
loop:
  %next = phi i64 [0, %entry], [%following, %loop]
  %early = icmp slt i64 %next, %last
  %row = select i1 %early, i64 %next, i64 %last
  %in = getelementptr double, ptr %inputs, i64 %row
  %out = getelementptr double, ptr %outputs, i64 %row
  {calls}
  %following = add i64 %next, {lanes}
  br i1 %early, label %loop, label %done
done:
  call void @free(ptr %kept)
  ret void
}}
"""


def llvm_text(program: Program, lanes: int) -> str:
    """A module with `run(inputs, stride, outputs, stride, rows)`, for tables (values, rows).

    A stride is the number of doubles from one value's first row to the next value's. There must be
    at least `lanes` rows. The last tile of rows overlaps the one before, if need be.
    """
    writer, count = _Writer(program, lanes), len(program.instructions)
    firsts = range(0, max(1, count), _PART_INSTRUCTIONS)
    vector, suffix = writer.vector, writer.words["suffix"]
    library = {_C_LIBRARY[c]: len(z) for c, z in program.instructions if c in _C_LIBRARY}
    calls = "\n".join(f"call void @part{first}({_PART_ARGUMENTS})" for first in firsts)
    return "\n".join(
        [
            *(f"declare {vector} @llvm.{n}.{suffix}({vector})" for n in _INTRINSICS.values()),
            f"declare {vector} @llvm.copysign.{suffix}({vector}, {vector})",
            *(_for_each_lane(name, operands, lanes) for name, operands in library.items()),
            *map(writer.part, firsts),
            _LOOP.format(lanes=lanes, calls=calls, kept_bytes=8 * lanes * len(writer.kept)),
        ]
    )


class _Writer:
    """Writes the parts of a program, each as a function on one tile of rows.

    Stores are volatile, or LLVM would take minutes to seek some to merge among a long delay's.
    """

    def __init__(self, program: Program, lanes: int) -> None:
        self._program, self._lanes, self.vector = program, lanes, f"<{lanes} x double>"
        self.words = {"T": self.vector, "B": f"<{lanes} x i1>", "suffix": f"v{lanes}f64"}
        self.words |= {"zero": "zeroinitializer", "one": _constant(1.0, lanes)}
        self.kept: dict[int, int] = {}
        """The place in memory of each result that a later part reads."""
        for k, (_, sources) in enumerate(program.instructions):
            part_start = program.inputs + k - k % _PART_INSTRUCTIONS
            for source in sources:
                if isinstance(source, int) and program.inputs <= source < part_start:
                    self.kept.setdefault(source, len(self.kept))
        self._outputs_of: dict[int | None, list[int]] = {}
        """The outputs that take each result. Under None are those that take no result."""
        for i, source in enumerate(program.outputs):
            result = source if isinstance(source, int) and source >= program.inputs else None
            self._outputs_of.setdefault(result, []).append(i)

    def part(self, first: int) -> str:
        self._lines = [f"define internal void @part{first}({_PART_ARGUMENTS}) noinline nounwind {{"]
        self._at_hand: set[int] = set()
        if first == 0:
            self._write_outputs(None)
        instructions = self._program.instructions[first : first + _PART_INSTRUCTIONS]
        for k, (code, sources) in enumerate(instructions, start=self._program.inputs + first):
            self._lines.append(self._operation(code, f"%v{k}", list(map(self._value, sources))))
            self._at_hand.add(k)
            if k in self.kept:
                self._lines.append(f"store volatile {self.vector} %v{k}, {self._place(k)}")
            self._write_outputs(k)
        return "\n".join([*self._lines, "ret void\n}"])

    def _operation(self, code: int, result: str, operands: list[str]) -> str:
        if code in _TEMPLATES:
            return _TEMPLATES[code].format(r=result, a=operands[0], b=operands[-1], **self.words)
        arguments = ", ".join(f"{self.vector} {each}" for each in operands)
        return f"{result} = call {self.vector} @each_{_C_LIBRARY[code]}({arguments})"

    def _value(self, source: Operand) -> str:
        if isinstance(source, float):
            return _constant(source, self._lanes)
        if source not in self._at_hand:
            address = self._place(source) if source in self.kept else self._address("in", source)
            self._lines.append(f"%v{source} = load {self.vector}, {address}")
            self._at_hand.add(source)
        return f"%v{source}"

    def _write_outputs(self, result: int | None) -> None:
        for i in self._outputs_of.get(result, ()):
            value = self._value(self._program.outputs[i])
            self._lines.append(f"store volatile {self.vector} {value}, {self._address('out', i)}")

    def _address(self, table: str, i: int) -> str:
        name = f"%{table}{i}"
        self._lines.append(f"{name}.offset = mul i64 %{table}.stride, {i}")
        self._lines.append(f"{name} = getelementptr double, ptr %{table}, i64 {name}.offset")
        return f"ptr {name}, align 8"

    def _place(self, result: int) -> str:
        name = f"%kept{result}"
        self._lines.append(
            f"{name} = getelementptr {self.vector}, ptr %kept, i64 {self.kept[result]}"
        )
        return f"ptr {name}, align 8"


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
