"""The pH model for the global solver.

Its flows run in loops, so its modes can be complex and can merge. The response to a lasting
shock is written with one real mode, of time constant θ, apart from the other two:

    x(t) = ramp · t + u · (1 − exp(−t/θ)) + z − (z · S(t) + η · P(t)).

Exact equations tie θ, u, z and η to the parameters. The pair's free responses S and P are not
computed: each is within ±2 · exp(−t/β), and the last term may take any value that this allows.
That is a relaxation, and a tight one when the pair dies out between samples, as in the paper.

The sizes of u, z and η follow from partial fractions. Each zone's transfer function has a
numerator whose coefficients lie between 0 and V / (the injection zone's volume) times the
denominator's. With b the injection zone's starting slope, and Q(s) = 1 + β·s + β·g·s²:

    |u| ≤ b · θ · Q(1/θ) / Q(−1/θ),   |z| ≤ b · β · (1 + β/θ) / Q(−1/θ),   |η| ≤ g · (b + |u|/θ).
"""

import math
from dataclasses import dataclass

import numpy as np

from baselines.calibration.mixing.ph_modes import Modes, Vessel, add_modes, add_vessel
from baselines.calibration.mixing.zones import capacity_range, inflow, shock_times
from baselines.calibration.program import Expression, Program
from water_envs.nitrification.mixing.model import VOLUME
from water_envs.nitrification.mixing.ph import PhModel
from water_envs.nitrification.mixing.shock import ZONES

# The cases part on a real time constant's share of the sum of all three.
_SLOW, _FAST = 0.6, 0.1


@dataclass(frozen=True)
class _Sizes:
    """Bounds on the amplitudes, in seconds: they are yet to be multiplied by the slope b."""

    single: float
    """|u|"""
    pair: float
    """|z| + |η|"""
    present_pair: Expression
    """The same, for the modes at hand and not for the worst within the bounds."""


def _slow_mode(model: PhModel, program: Program) -> None:
    """A real time constant makes up most of the sum."""
    vessel = add_vessel(model, program)
    longest_pair = min(vessel.longest_middle_ratio / _SLOW, (1 - _SLOW) * vessel.longest_sum)
    modes = add_modes(program, vessel, vessel.longest_sum, longest_pair)
    program.limit(_SLOW * vessel.sum_of_roots, modes.single)
    # With k = β/θ, both ratios of Q are at most (1 + k) / (1 − k), which lies below its chord.
    slope = 2 / (1 - (1 - _SLOW) / _SLOW)
    worst = 1 + slope * (1 - _SLOW) / _SLOW
    growth = program.define(1 + slope * modes.pair_sum * modes.rate, 1.0, worst)
    sizes = _Sizes(
        single=worst * vessel.longest_sum,
        pair=longest_pair * (worst + (1 + worst) / 2),
        present_pair=modes.pair_sum * growth + modes.pair_ratio * (1 + growth),
    )
    _add_response(model, program, vessel, modes, sizes)


def _fast_mode(model: PhModel, program: Program) -> None:
    """None does, and one is far shorter than the other two."""
    vessel = add_vessel(model, program)
    longest_sum = _exclude_slow_mode(program, vessel)
    modes = add_modes(program, vessel, _FAST * longest_sum, longest_sum)
    program.limit(modes.single, _FAST * vessel.sum_of_roots)
    # The other two are at least 3·θ, so |u| ≤ 4·b·θ and |η| ≤ 5·b·g; and |u + z| ≤ b·d1.
    sizes = _Sizes(
        single=4 * _FAST * longest_sum,
        pair=(1 + 4 * _FAST + 5 / 2) * longest_sum,
        present_pair=vessel.sum_of_roots + 4 * modes.single + 5 * modes.pair_ratio,
    )
    _add_response(model, program, vessel, modes, sizes)


def _similar_modes(model: PhModel, program: Program) -> None:
    """All three are alike. There are no residuals: the solver must show that this cannot be."""
    vessel = add_vessel(model, program)
    _exclude_slow_mode(program, vessel)
    program.parameter(model.shock)
    least_product = _FAST * _SLOW * (1 - _FAST - _SLOW)
    program.limit(least_product * vessel.sum_of_roots**2, vessel.middle_ratio * vessel.last_ratio)


CASES = (_slow_mode, _fast_mode, _similar_modes)


def _exclude_slow_mode(program: Program, vessel: Vessel) -> float:
    """The cubic is then positive at _SLOW · d1. Return the longest d1 that this leaves."""
    share = _SLOW * (1 - _SLOW)
    program.limit(share * vessel.sum_of_roots, vessel.middle_ratio)
    return min(vessel.longest_middle_ratio / share, vessel.longest_sum)


def _add_response(
    model: PhModel, program: Program, vessel: Vessel, modes: Modes, sizes: _Sizes
) -> None:
    problem = program.problem
    shock = program.parameter(model.shock, branch=False) / program.unit
    ramp = shock / VOLUME
    least_volume = capacity_range(model, problem.bounds)[0][model.injection_zone]
    slope = float(problem.bounds[model.shock][1] / program.unit / least_volume)
    offset, single, pair, bend = (
        [program.variable(-slope * size, slope * size) for _ in range(ZONES)]
        for size in (vessel.longest_sum, sizes.single, sizes.pair, sizes.pair)
    )
    pair_size = program.define(slope * sizes.present_pair, 0.0, slope * sizes.pair)

    for vector in (offset, single, pair, bend):
        program.equate(sum(m * x for m, x in zip(vessel.capacities, vector, strict=True)), 0.0)
    area = [z + eta for z, eta in zip(pair, bend, strict=True)]
    for zone, residence in enumerate(vessel.residences):
        program.equate(offset[zone], single[zone] + pair[zone])
        program.limit(pair[zone], pair_size)
        program.limit(-pair[zone], pair_size)
        lag = residence * ramp - inflow(vessel.shares, offset, zone)
        if zone == model.injection_zone:
            program.equate(lag * vessel.throughputs[zone], shock)
        else:
            program.equate(lag, 0.0)
        program.equate(modes.rate * residence * single[zone], -inflow(vessel.shares, single, zone))
        program.equate(residence * pair[zone], -modes.pair_sum * inflow(vessel.shares, area, zone))
        program.equate(residence * bend[zone], modes.pair_ratio * inflow(vessel.shares, pair, zone))

    exp = program.scip.exp
    envelopes: dict[float, Expression] = {}

    def transient(age: float) -> Expression:
        """A bound on the pair's part, shared by nearby ages."""
        age = 2 ** (min(math.floor(2 * math.log2(age)), 8) / 2)
        if age not in envelopes:
            decay = program.define(exp(-age * modes.pair_sum**-1), 0.0, 1.0)
            envelopes[age] = program.define(2 * decay * pair_size, 0.0, 2 * slope * sizes.pair)
        return envelopes[age]

    rises = (problem.readings - model.initial) / program.unit
    times = np.column_stack(shock_times(model, problem.time)).tolist()
    for (in_shock, since_end), row in zip(times, rises.tolist(), strict=True):
        time = in_shock + since_end
        if time == 0:
            for rise in row:
                if not math.isnan(rise):
                    program.add_residual(rise)
            continue
        left = exp(-since_end * modes.rate) if since_end else 1.0
        reached = program.define(left - exp(-time * modes.rate), 0.0, 1.0)
        doubt = transient(time) + (transient(since_end) if since_end else 0.0)
        for sensor, rise in enumerate(row):
            if math.isnan(rise):
                continue
            free = program.variable(-4 * slope * sizes.pair, 4 * slope * sizes.pair)
            program.limit(free, doubt)
            program.limit(-free, doubt)
            held = 0.0 if since_end else pair[sensor]
            program.add_residual(ramp * in_shock + single[sensor] * reached + held + free - rise)
