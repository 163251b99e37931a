"""The scheme that integrates the tanks and the settler over one step.

The fastest mode lasts ten seconds, so an explicit method would need dozens of sub-steps. This takes
two of the implicit midpoint rule. Each is solved by a sweep down the tanks, one component at a time
and in closed form. It stays positive, and its fixed points are the equations' own steady states.
"""

from water_envs import Values, ops
from water_envs.bsm1.contents import Contents
from water_envs.bsm1.indices import klas
from water_envs.bsm1.kinetics import (
    COMPONENTS,
    PARTICULATES,
    SOLUBLES,
    TRACE,
    conversion,
    process_rates,
    suspended_solids,
    switches,
)
from water_envs.bsm1.parameters import OXYGEN_SATURATION, VOLUMES
from water_envs.bsm1.settler import (
    FEED,
    LAYER_HEIGHT,
    LAYER_VOLUME,
    LAYERS,
    outlet,
    settling_fluxes,
)
from water_envs.core.trace.reuse import traced_once

_LIMITS = {
    "so": ("aerobic_growth", "nitrification"),
    "ss": ("aerobic_growth", "anoxic_growth"),
    "snd": ("ammonification",),
    "snh": ("nitrification",),
    "sno": ("anoxic_growth",),
    "si": (),
}
"""The solubles in the order in which they are solved, with the processes that each limits."""
_HALF_SATURATIONS = {"so": "k_oh", "ss": "k_s", "snh": "k_nh", "sno": "k_no"}
_FAST = ("so", "ss")
"""These settle within a sub-step. They take backward Euler, since the midpoint rule would ring."""
_EXTRAPOLATED = ("snh", "sno", "xs", "xnd")


def flows_of(influent: ops.Scalar, recycle: ops.Scalar, c: Values) -> Values:
    """The flows of one step, m³/d. No more is wasted than comes in."""
    wasted = ops.minimum(c.waste_flow, influent)
    return Values(
        influent=influent,
        recycle=recycle,
        returned=c.return_flow,
        wasted=wasted,
        effluent=influent - wasted,
        underflow=c.return_flow + wasted,
    )


@traced_once
def advance(state: Values, influent: Values, flows: Values, action: Values, c: Values) -> Values:
    """The states after a step, and `underflow_tss`, the underflow's mean solids during it."""
    start = Contents.of(state)
    h, tanks, solids = c.step / 2, start.tanks, [layer.tss for layer in start.layers]
    through = flows.influent + flows.recycle + flows.returned
    shares = [flow / through for flow in (flows.influent, flows.recycle, flows.returned)]

    def sweep(guesses: list[Values]) -> list[Values]:
        """The tanks in the middle of a sub-step, from a guess at that."""
        sources = (
            influent,
            guesses[-1],
            outlet(Values(start.layers[-1], tss=solids[-1]), guesses[-1]),
        )
        upstream = Values(
            {
                n: sum(q * z.get(n, 0) for q, z in zip(shares, sources, strict=True))
                for n in COMPONENTS
            }
        )
        middles = []
        for tank, guess, volume, kla in zip(tanks, guesses, VOLUMES, klas(action), strict=True):
            upstream = _middle(tank, guess, upstream, through / volume, kla, h, c)
            middles.append(upstream)
        return middles

    guesses, feeds, underflows = sweep(tanks), [], []
    for _ in range(2):
        middles = sweep(guesses)
        tanks = [_end(tank, middle) for tank, middle in zip(tanks, middles, strict=True)]
        # Tank 1 was given a guess at the recycle. Making up the difference conserves the solids.
        for name in PARTICULATES:
            missed = h / VOLUMES[0] * flows.recycle * (middles[-1][name] - guesses[-1][name])
            tanks[0][name] = ops.maximum(tanks[0][name] + missed, 0.0)
        guesses = [_carried_on(tank, middle) for tank, middle in zip(tanks, middles, strict=True)]
        feeds.append(middles[-1])
        underflows.append(solids[-1])
        solids = _settled(solids, suspended_solids(middles[-1]), flows, h)

    feed = Values({name: (feeds[0][name] + feeds[1][name]) / 2 for name in SOLUBLES})
    layers = _carried_by_water(start.layers, feed, flows, c.step)
    for layer, tss in zip(layers, solids, strict=True):
        layer.tss = tss
    return Values(Contents(tanks, layers).as_state(), underflow_tss=sum(underflows) / 2)


def _middle(
    start: Values,
    guess: Values,
    upstream: Values,
    dilution: ops.Scalar,
    kla: ops.Scalar,
    h: ops.Scalar,
    c: Values,
) -> Values:
    """One tank in the middle of a sub-step: z' = dilution (upstream − z) + conversion + air."""
    z = Values(guess)
    for name, limited in _LIMITS.items():
        air = c.oxygen_transfer * kla if name == "so" else 0.0
        t, rates = (h if name in _FAST else h / 2), process_rates(z, switches(z, c), c)
        others = {process: rate for process, rate in rates.items() if process not in limited}
        gain = dilution * upstream[name] + air * OXYGEN_SATURATION + conversion(name, others)
        supply, washout = start[name] + t * gain, 1 + t * (dilution + air)
        unlimited = _rates_without_limit(name, z, c)
        demand = -t * conversion(name, {process: unlimited[process] for process in limited})
        if name in _HALF_SATURATIONS:
            z[name] = _monod_root(supply, washout, demand, c[_HALF_SATURATIONS[name]])
        else:
            z[name] = supply / (washout + demand)
    rates, kept = process_rates(z, switches(z, c), c), 1 / (1 + h / 2 * dilution)
    for name in PARTICULATES:
        gain = dilution * upstream[name] + conversion(name, rates)
        z[name] = (start[name] + h / 2 * gain) * kept
    return z


def _rates_without_limit(name: str, z: Values, c: Values) -> Values:
    """The processes' rates, less the factor by which one soluble limits them."""
    if name not in _HALF_SATURATIONS:
        return process_rates(Values(z, **{name: 1.0}), switches(z, c), c)
    switch = Values(switches(z, c), **{name: 1.0})
    if name == "so":  # The nitrifiers' term, as a multiple of the heterotrophs'.
        switch.so_nitrifiers = (c.k_oh + z.so) / (c.k_oa + z.so)
    return process_rates(z, switch, c)


def _monod_root(
    supply: ops.Scalar, washout: ops.Scalar, demand: ops.Scalar, half: ops.Scalar
) -> ops.Scalar:
    """The positive y at which washout y + demand y/(half + y) equals the supply."""
    supply = ops.maximum(supply, 0.0)
    b, twice = washout * half + demand - supply, 2 * half * supply
    return twice / (b + ops.sqrt(b * b + 2 * washout * twice))


def _end(start: Values, middle: Values) -> Values:
    return Values(
        {n: z if n in _FAST else ops.maximum(2 * z - start[n], 0.0) for n, z in middle.items()}
    )


def _carried_on(end: Values, middle: Values) -> Values:
    """A guess at the middle of the next sub-step."""
    return Values(end, **{n: ops.maximum(2 * end[n] - middle[n], 0.0) for n in _EXTRAPOLATED})


def _settled(
    solids: list[ops.Scalar], feed: ops.Scalar, flows: Values, h: ops.Scalar
) -> list[ops.Scalar]:
    """The layers' solids after a sub-step in which each flux follows the layer that it leaves.

    The underflow is taken at its old solids, as the first tank was given it. It is 48 times the
    waste, so the least difference between the two would show as sludge production.
    """
    rise, sink = h / LAYER_VOLUME * flows.effluent, h / LAYER_VOLUME * flows.underflow
    up = [rise if j <= FEED else 0.0 for j in range(LAYERS)]
    down = [
        h / LAYER_HEIGHT * flux / (solids[j] + TRACE) + (sink if j >= FEED else 0.0)
        for j, flux in enumerate(settling_fluxes(solids, feed))
    ]
    diagonal = [1 + above + below for above, below in zip(up, [*down, 0.0], strict=True)]
    new = list(solids)
    new[FEED] += (rise + sink) * feed
    new[-1] -= sink * solids[-1]
    for j in range(1, LAYERS):  # Thomas's algorithm, for a tridiagonal system.
        factor = down[j - 1] / diagonal[j - 1]
        diagonal[j] -= factor * up[j]
        new[j] += factor * new[j - 1]
    new[-1] /= diagonal[-1]
    for j in reversed(range(LAYERS - 1)):
        new[j] = (new[j] + up[j + 1] * new[j + 1]) / diagonal[j]
    return new


def _carried_by_water(
    layers: list[Values], feed: Values, flows: Values, step: ops.Scalar
) -> list[Values]:
    """The layers' solubles after a step of the trapezoidal rule, from the feed outwards."""

    def middle(layer: Values, source: Values, flow: ops.Scalar) -> Values:
        share = flow / (flow + 2 * LAYER_VOLUME / step)
        return Values({n: z + share * (source[n] - z) for n, z in layer.items() if n != "tss"})

    middles = {FEED: middle(layers[FEED], feed, flows.effluent + flows.underflow)}
    for j in reversed(range(FEED)):
        middles[j] = middle(layers[j], middles[j + 1], flows.effluent)
    for j in range(FEED + 1, LAYERS):
        middles[j] = middle(layers[j], middles[j - 1], flows.underflow)
    return [
        Values({n: ops.maximum(2 * z - layer[n], 0.0) for n, z in middles[j].items()})
        for j, layer in enumerate(layers)
    ]
