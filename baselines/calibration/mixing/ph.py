"""The pH model for the global solver.

Its flows run in loops, so its three modes can be complex and can merge. The solver is given
relaxations that have one exponential, and a proved bound on what that leaves out. The bounds
are cut into slices of the injection zone's residence time. A coarse relaxation rules out most
slices, and a fine one is kept for those near the best fit.
"""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from baselines.calibration.certification import Case
from baselines.calibration.mixing.ph_vessel import MIXING, Ranges, Span, Vessel, add_vessel
from baselines.calibration.mixing.zones import Bounds, pulse_series, shock_times
from baselines.calibration.program import Expression, Program
from baselines.calibration.rational import slices
from water_envs.nitrification.mixing.ph import PhModel
from water_envs.plant.signals import Array

_DOMINANT = 0.64  # of the sum of the time constants
_PAIR = (1 - _DOMINANT) / _DOMINANT
_YOUNG_AGES = 2


def cases(model: PhModel, bounds: Bounds) -> list[Case]:
    ranges = Ranges(model, bounds)
    shortest, longest = ranges.shortest[ranges.injected], ranges.longest[ranges.injected]
    return [
        Case(
            partial(_instant_minor_zones, model, residence_span),
            parts=(
                Case(partial(_dominant_mode, model, residence_span)),
                Case(partial(_no_dominant_mode, model, residence_span)),
            ),
        )
        for residence_span in slices(shortest, longest, math.sqrt(2))
    ]


def _dominant_mode(model: PhModel, residence_span: Span, program: Program) -> None:
    """One real time constant, 1/λ, is most of the sum. The other two add up to β.

    The response to a lasting shock is ramp · t + u · (1 − exp(−λ·t)) + z − z(t), where z(t)
    holds the other two modes. Partial fractions bound their size, since each zone's numerator
    lies, term by term, between 0 and the denominator over the injection zone's fraction. With
    four zones, no eigenvalue is over 45° from the real axis, so |z(t)| ≤ 2 · size · exp(−t/β).
    """
    vessel = add_vessel(model, residence_span, program)
    ranges, own = vessel.ranges, vessel.residences[vessel.ranges.injected]
    steepest = ranges.steepest / program.unit
    shortest_sum = residence_span[0] * (1 - ranges.most[ranges.injected])
    longest_sum = residence_span[1] * (1 - ranges.least[ranges.injected]) + ranges.minor_time
    rates = (1 / longest_sum, 1 / (_DOMINANT * shortest_sum))
    longest_pair = (1 - _DOMINANT) * longest_sum
    rate = program.variable(*rates)
    pair = program.variable(min(ranges.shortest) / 4, longest_pair)
    ratio = program.define(rate * pair, 0.0, _PAIR)
    program.equate(rate * vessel.time_sum, 1 + ratio)
    turns = program.define(rate * own, 0.0, 1 / (_DOMINANT * ranges.least[MIXING]))
    program.limit(pair, turns * vessel.time_pairs)
    program.limit(pair, own * vessel.time_pairs * vessel.time_sum**-1 / _DOMINANT)

    # With k = λ·β, growth = (1 + k) / (1 − k) and b the steepest slope, |u| ≤ growth · b / λ
    # and 2 · size ≤ b · β · (1 + 3 · growth).
    worst_growth = (1 + _PAIR) / (1 - _PAIR)
    growth = program.define(2 * (1 - ratio) ** -1 - 1, 1.0, worst_growth)
    largest = steepest * longest_pair * (1 + 3 * worst_growth)
    minor_size = program.define(vessel.steepest * pair * (1 + 3 * growth), 0.0, largest)
    # The pair reaches the injection zone only by what the minor zones hold of it.
    own_size = program.variable(0.0, largest)
    reach = program.define(pair * own**-1, 0.0, longest_pair / ranges.shortest[ranges.injected])
    held = ranges.minor_fraction / ranges.least[MIXING]
    exchange = 1 + ranges.most[ranges.injected] / ranges.least[MIXING]
    program.limit(own_size * (1 - exchange * reach), held * reach * minor_size)
    program.limit(own_size, minor_size)
    sizes = [minor_size if zone in ranges.minor else own_size for zone in range(MIXING)]

    offsets = vessel.add_profile(program, steepest * longest_sum)
    quick = vessel.add_profile(program, largest)
    most = steepest * worst_growth / rates[0]
    parts = zip(offsets.values, quick.values, strict=True)
    slow = [program.define(offset - z, -most, most) for offset, z in parts]
    vessel.sustain(program, offsets)
    for zone, residence in enumerate(vessel.residences):
        if zone in ranges.minor:
            program.equate(offsets.excess[zone], -residence * vessel.ramp)
            slope = program.define(
                vessel.ramp + rate * slow[zone], -2 * most * rates[1], 2 * most * rates[1]
            )
            program.equate(quick.excess[zone], -residence * slope)
        else:
            program.equate(offsets.excess[zone] - quick.excess[zone], turns * slow[zone])
        program.limit(quick.values[zone], sizes[zone])
        program.limit(-quick.values[zone], sizes[zone])

    basis, weights = _response(model, program, vessel, rate, rates, slow, most)
    in_shock, since_end = shock_times(model, program.problem.time)
    basis = np.column_stack([basis, (in_shock > 0) & (since_end == 0)])
    envelopes = _envelopes(program, in_shock, since_end, pair, longest_pair)
    rises = (program.problem.readings - model.initial) / program.unit
    for sensor, size in enumerate(sizes):
        for rows, envelope in envelopes:
            terms = [*weights[sensor], quick.values[sensor]]
            model_error = None if envelope is None else size * envelope
            program.compare(basis[rows], terms, rises[rows, sensor], model_error)


def _no_dominant_mode(model: PhModel, residence_span: Span, program: Program) -> None:
    """No mode dominates: the characteristic cubic is positive at _DOMINANT times the sum."""
    vessel = _instant_minor_zones(model, residence_span, program)
    program.limit(0.0, vessel.add_cubic(program, _DOMINANT))


def _instant_minor_zones(model: PhModel, residence_span: Span, program: Program) -> Vessel:
    """The minor zones are taken to follow their inflow at once, which leaves one mode.

    Each truly lags by at most the steepest slope times the age of its water. What they hold
    back in this way bounds the error of the other zones.
    """
    vessel = add_vessel(model, residence_span, program)
    ranges, own = vessel.ranges, vessel.residences[vessel.ranges.injected]
    rates = (
        1 / (residence_span[1] * (1 - ranges.least[ranges.injected])),
        1 / (residence_span[0] * ranges.least[MIXING]),
    )
    steepest = ranges.steepest / program.unit
    rate = program.variable(*rates)
    most = steepest / (rates[0] * ranges.least[MIXING])
    offsets = vessel.add_profile(program, most)
    vessel.sustain(program, offsets)
    program.equate(offsets.excess[ranges.injected], rate * own * offsets.values[ranges.injected])
    for zone in ranges.minor:
        program.equate(offsets.excess[zone], 0.0)
    ages = vessel.ages(through=ranges.minor)
    mean_age = sum(ranges.most[zone] * ages[zone] for zone in ranges.minor)

    basis, weights = _response(model, program, vessel, rate, rates, offsets.values, most)
    rises = (program.problem.readings - model.initial) / program.unit
    in_shock, since_end = shock_times(model, program.problem.time)
    during, after = (in_shock > 0) & (since_end == 0), since_end > 0
    before = in_shock == 0
    for sensor, age in enumerate(ages):
        spread = 2 / ranges.least[MIXING] - 1 if sensor in ranges.minor else 1.0
        program.compare(basis[before], weights[sensor], rises[before, sensor])
        # During the shock a zone can only be behind, so half of the most is taken as known.
        for rows, known in ((during, 0.5), (after, 0.0)):
            terms = [*weights[sensor], -known * vessel.steepest * age]
            model_error = (
                vessel.steepest * ((1 - known) * age + spread * mean_age) * math.sqrt(sum(rows))
            )
            columns = np.column_stack([basis, during])[rows]
            program.compare(columns, terms, rises[rows, sensor], model_error)
    return vessel


def _response(
    model: PhModel,
    program: Program,
    vessel: Vessel,
    rate: Expression,
    rates: Span,
    amplitudes: Sequence[Expression],
    largest: float,
) -> tuple[Array, list[list[Expression]]]:
    """A basis in time, and each sensor's weights, for the ramp and one mode."""
    amplification = largest * math.sqrt(MIXING)
    series = pulse_series(model, program.problem.time, [rates], program.tolerance / amplification)
    program.error = series.error * amplification
    terms = series.add_terms(program, rate)
    basis = np.column_stack([shock_times(model, program.problem.time)[0], series.basis])
    return basis, [[vessel.ramp, *(u * term for term in terms)] for u in amplitudes[:MIXING]]


def _envelopes(
    program: Program, in_shock: Array, since_end: Array, pair: Expression, longest: float
) -> list[tuple[NDArray[np.bool_], Expression]]:
    """Groups of rows, each with a bound on the norm over them of the pair's decay.

    The pair is stirred up when the shock starts and when it ends. The rows soonest after those
    get groups of their own, so that their large error does not spread to the others.
    """
    since_switches = np.column_stack([in_shock + since_end, since_end])
    since_switches[since_switches == 0] = np.inf
    ages = since_switches.min(axis=1)
    edges = [*np.unique(ages[ages < np.inf])[: _YOUNG_AGES + 1].tolist(), np.inf]
    groups: list[tuple[NDArray[np.bool_], Expression]] = [(ages == np.inf, None)]
    for youngest, following in pairwise(edges):
        rows = (youngest <= ages) & (ages < following)
        later = np.exp((youngest - since_switches[rows]) / longest).sum(axis=1)
        decay = program.define(program.scip.exp(-youngest * pair**-1), 0.0, 1.0)
        groups.append((rows, float(np.linalg.norm(later)) * decay))
    return groups
