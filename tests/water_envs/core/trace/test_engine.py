import copy
import gc
import pickle
import sys
import weakref
from itertools import product

import casadi as ca
import numpy as np
import pytest

from water_envs.core.trace import engine, llvm_text, machine_code
from water_envs.core.trace.engine import Engine, staggered_zeros
from water_envs.core.trace.llvm_text import OPERATIONS
from water_envs.core.trace.reverse_mode import reverse_mode

AWKWARD = [0.0, -0.0, 1.0, -1.0, 0.3, -0.7, 2.0, 2.5, -3.0, 1e300, 5e-324, np.inf, -np.inf, np.nan]
NAMES = {getattr(ca, name): name for name in dir(ca) if name.startswith("OP_")}
BINARY = "ADD SUB MUL DIV POW CONSTPOW LT LE EQ NE AND OR FMOD REMAINDER COPYSIGN IF_ELSE_ZERO"
BINARY = {f"OP_{name}" for name in f"{BINARY} FMIN FMAX ATAN2 HYPOT".split()}


@pytest.fixture(autouse=True)
def _compile_everything(monkeypatch):
    monkeypatch.setattr(engine, "COMPILED_FROM", 0)


def run(made, inputs):
    outputs = np.full((made.function.numel_out(), made.rows), 123.0)
    made.bind(np.ascontiguousarray(inputs), outputs)()
    return outputs


def curve(gain=2.0):
    z = ca.SX.sym("z", 2)
    return ca.Function("curve", [z], [ca.vertcat(gain * z[0] * ca.exp(z[1]), z[1], 7)])


def test_every_scalar_operation_is_compiled_but_for_two_of_casadis_own():
    scalar = {*range(ca.OP_ADD, ca.OP_CONST), ca.OP_LOG1P, ca.OP_EXPM1, ca.OP_HYPOT}
    assert scalar | {ca.OP_REMAINDER} == OPERATIONS


@pytest.mark.parametrize("name", [*sorted(NAMES[code] for code in OPERATIONS), "OP_ERFINV"])
def test_each_operation_equals_casadis_on_awkward_numbers(name):
    z, code = ca.SX.sym("z", 2), getattr(ca, name)
    if name in BINARY:
        pairs = [(z[0], z[1]), *((z[0], c) for c in (0, 0.5, 3)), *((c, z[1]) for c in (0, 2))]
        results = [ca.SX.binary(code, ca.SX(a), ca.SX(b)) for a, b in pairs]
    else:
        results = [ca.SX.unary(code, z[0])]
    function = ca.Function("f", [z], [ca.vertcat(*results)])
    inputs = np.array(list(product(AWKWARD, repeat=2))).T
    made = Engine(function, inputs.shape[1])
    assert made.is_compiled == (code in OPERATIONS)
    ours, theirs = run(made, inputs), function(inputs).full()
    np.testing.assert_array_equal(ours, theirs)
    if code not in (ca.OP_FMIN, ca.OP_FMAX):  # C leaves open which of two zeros these give.
        numbers = ~np.isnan(theirs)
        np.testing.assert_array_equal(np.signbit(ours[numbers]), np.signbit(theirs[numbers]))


@pytest.mark.parametrize("rows", [1, 2, 3, 4, 7, 8, 9, 31, 1025])
@pytest.mark.parametrize("installed", [True, False])
def test_any_number_of_rows_and_nothing_written_beyond(rows, installed, monkeypatch):
    if not installed:
        monkeypatch.setitem(sys.modules, "llvmlite", None)
    inputs, room = np.random.default_rng(0).normal(size=(2, rows)), np.zeros((5, rows))
    made = Engine(curve(), rows)
    made.bind(inputs, room[1:4])()
    assert made.is_compiled == installed
    expected = [0 * inputs[0], 2 * inputs[0] * np.exp(inputs[1]), inputs[1], [7] * rows]
    np.testing.assert_allclose(room, [*expected, expected[0]], rtol=1e-14)


@pytest.mark.parametrize("compiled_from", [0, np.inf])
def test_tables_with_gaps_between_their_values(compiled_from, monkeypatch):
    monkeypatch.setattr(engine, "COMPILED_FROM", compiled_from)
    inputs, outputs = staggered_zeros(2, 256), np.zeros((3, 300))
    assert not inputs.flags.contiguous
    call = Engine(curve(), 256).bind(inputs, outputs[:, :256])
    inputs[...] = np.arange(512).reshape(2, 256) / 512
    call()
    np.testing.assert_allclose(outputs[0, :256], 2 * inputs[0] * np.exp(inputs[1]), rtol=1e-14)
    assert not outputs[:, 256:].any()


@pytest.mark.parametrize("rows", [1, 9])
def test_a_call_of_a_lookup_table(rows):
    z, table = ca.SX.sym("z"), ca.interpolant("table", "linear", [[0, 1, 2]], [0, 10, 12])
    inputs = np.linspace(0.2, 1.9, rows)[None]
    outputs = run(Engine(ca.Function("f", [z], [table(z) + z]), rows), inputs)
    np.testing.assert_allclose(outputs, np.interp(inputs, [0, 1, 2], [0, 10, 12]) + inputs)


@pytest.mark.parametrize("part", [1, 7])
def test_a_program_in_parts_gives_the_same(part, monkeypatch):
    monkeypatch.setattr(llvm_text, "_PART_INSTRUCTIONS", part)
    values = ca.vertsplit(z := ca.SX.sym("z", 3))
    generator = np.random.default_rng(0)
    for _ in range(20):
        a, b = (values[i] for i in generator.integers(len(values), size=2))
        values.append(ca.sin(a) * b + ca.fmax(a, 0.1))
    function = ca.Function("f", [z], [ca.vertcat(*values, values[5], 2)])
    inputs = generator.normal(size=(3, 11))
    np.testing.assert_array_equal(run(Engine(function, 11), inputs), function(inputs))


def test_several_arguments_and_sparse_results_are_stacked():
    a, b = ca.SX.sym("a", 2), ca.SX.sym("b")
    function = ca.Function("f", [a, b], [ca.jacobian(a * b, a), b + 1])
    outputs = run(Engine(function, 2), [[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]])
    np.testing.assert_array_equal(outputs, [[5, 6], [0, 0], [0, 0], [5, 6], [6, 7]])


def test_the_reverse_mode_gives_the_weighted_gradient():
    a, b, *weights = inputs = np.random.default_rng(0).normal(size=(5, 11))
    slope = 2 * np.exp(b) * weights[0]
    gradient = run(Engine(reverse_mode(curve()), 11), inputs)
    np.testing.assert_allclose(gradient, [slope, a * slope + weights[1]], rtol=1e-13)


@pytest.mark.parametrize("name", sorted(NAMES[code] for code in OPERATIONS))
def test_the_reverse_mode_equals_casadis_where_all_is_defined(name):
    z, code = ca.SX.sym("z", 2), getattr(ca, name)
    if name in BINARY:
        results = [ca.SX.binary(code, *map(ca.SX, p)) for p in ((z[0], z[1]), (0.4, z[1]))]
    else:
        results = [ca.SX.unary(code, z[i] + (name == "OP_ACOSH")) for i in range(2)]
    function = ca.Function("f", [z], [ca.vertcat(*results) * z[0]])
    slopes = ca.Function("slopes", [z], [ca.jacobian(function(z), z)])
    for point in ([0.3, 0.7], [0.8, 0.25]):
        expected = slopes(point).full().T @ [[2], [-3]]
        np.testing.assert_allclose(reverse_mode(function)([*point, 2, -3]), expected, rtol=1e-12)


def test_a_nan_that_is_dropped_leaves_the_gradient_right():
    x, error = ca.vertsplit(z := ca.SX.sym("z", 2))
    results = ca.if_else(x > 0, x * ca.sqrt(x), 3 * x), ca.fmax(2 * x, x + error)
    reverse = reverse_mode(ca.Function("f", [z], [ca.vertcat(*results)]))
    assert reverse([-1, np.nan, 1, 10]).full().ravel().tolist() == [23, 0]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda made: pickle.loads(pickle.dumps(made))])
def test_a_copy_runs(clone):
    assert run(clone(Engine(curve(), 5)), np.ones((2, 5)))[0] == pytest.approx(2 * np.e)


def test_tables_that_the_code_would_overrun_are_refused():
    made, table = Engine(curve(), 4), np.zeros((5, 4))
    for inputs in (np.zeros((2, 3)), np.zeros((4, 2)).T, np.zeros((2, 4), "f4"), table[2:4]):
        with pytest.raises(ValueError, match="The engine"):
            made.bind(inputs, table[:3])


@pytest.mark.slow
def test_code_is_shared_and_lasts_only_while_it_is_recent_or_in_use():
    machine_code.compiled.cache_clear()
    first, outputs = Engine(curve(), 8), np.zeros((3, 16))
    call = Engine(curve(), 16).bind(np.ones((2, 16)), outputs)
    assert machine_code.compiled.cache_info().misses == 1
    code = weakref.ref(first._run.code)
    del first
    machine_code.compiled.cache_clear()
    gc.collect()
    call()
    assert outputs[0] == pytest.approx(2 * np.e)
    del call
    gc.collect()
    assert code() is None
