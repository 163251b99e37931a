"""BSM1 on all 145 states, written apart from the plant and solved by CVODES."""

import casadi as ca
import numpy as np
import pytest

NAMES = ["si", "ss", "xi", "xs", "xbh", "xba", "xp", "so", "sno", "snh", "snd", "xnd", "salk"]
DISSOLVED, SOLID = [0, 1, 7, 8, 9, 10, 12], [2, 3, 4, 5, 6, 11]
V = [1000, 1000, 1333, 1333, 1333]


def reactions(z):
    _, ss, _, xs, xbh, xba, _, so, sno, snh, snd, xnd, _ = ca.vertsplit(z)
    yh, ya, fp, ixb, ixp = 0.67, 0.24, 0.08, 0.08, 0.06
    air, no_air = so / (0.2 + so), 0.2 / (0.2 + so) * sno / (0.5 + sno)
    p1 = 4 * ss / (10 + ss) * air * xbh
    p2 = 4 * ss / (10 + ss) * no_air * 0.8 * xbh
    p3 = 0.5 * snh / (1 + snh) * so / (0.4 + so) * xba
    p4, p5, p6 = 0.3 * xbh, 0.05 * xba, 0.05 * snd * xbh
    p7 = 3 * (xs / xbh) / (0.1 + xs / xbh) * (air + 0.8 * no_air) * xbh
    p8 = p7 * xnd / xs
    denitrified = (1 - yh) / (2.86 * yh) * p2
    ammonium = p6 - ixb * (p1 + p2) - (ixb + 1 / ya) * p3
    return ca.vertcat(
        0, p7 - (p1 + p2) / yh, 0, (1 - fp) * (p4 + p5) - p7, p1 + p2 - p4, p3 - p5, fp * (p4 + p5),
        -(1 - yh) / yh * p1 - (4.57 - ya) / ya * p3, p3 / ya - denitrified, ammonium, p8 - p6,
        (ixb - fp * ixp) * (p4 + p5) - p8, (ammonium - p3 / ya + denitrified) / 14,
    )  # fmt: skip


def equations():
    tanks, layers = ca.SX.sym("z", 13, 5), ca.SX.sym("x", 8, 10)  # A layer: TSS, then solubles.
    kla, qa, q0, influent = ca.SX.sym("k", 3), ca.SX.sym("a"), ca.SX.sym("q"), ca.SX.sym("i", 13)
    qr, qw, feed = 18_446, 385, 0.75 * ca.sum1(tanks[2:7, 4])

    def leaving(j):
        z = ca.SX.zeros(13)
        z[DISSOLVED], z[SOLID] = layers[1:, j], tanks[SOLID, 4] * layers[0, j] / feed
        return z

    q, slopes = q0 + qr + qa, []
    upstream = (q0 * influent + qr * leaving(9) + qa * tanks[:, 4]) / q
    for i in range(5):
        slope = q / V[i] * (upstream - tanks[:, i]) + reactions(tanks[:, i])
        if i >= 2:
            slope[7] += kla[i - 2] * (8 - tanks[7, i])
        slopes.append(slope)
        upstream = tanks[:, i]

    x = layers[0, :].T
    y = x - 0.00228 * feed
    free = x * ca.fmax(0, ca.fmin(250, 474 * (ca.exp(-0.000576 * y) - ca.exp(-0.00286 * y))))
    sinking = [ca.fmin(free[j], free[j + 1]) for j in range(9)]
    sinking[:4] = [ca.if_else(x[j + 1] <= 3000, free[j], sinking[j]) for j in range(4)]
    sinking, up, down = [0, *sinking, 0], (q0 - qw) / 1500, (qr + qw) / 1500
    for j in range(10):
        if j == 4:
            slope = (up + down) * (ca.vertcat(feed, tanks[DISSOLVED, 4]) - layers[:, j])
        else:
            speed, source = (up, j + 1) if j < 4 else (down, j - 1)
            slope = speed * (layers[:, source] - layers[:, j])
        slope[0] += sinking[j] - sinking[j + 1]
        slopes.append(slope / 0.4)

    si, ss, xi, xs, xbh, xba, xp, _, sno, snh, snd, xnd, _ = ca.vertsplit(leaving(0))
    tkn = snh + snd + xnd + 0.08 * (xbh + xba) + 0.06 * (xp + xi)
    cod, bod = si + ss + xi + xs + xbh + xba + xp, 0.25 * (ss + xs + 0.92 * (xbh + xba))
    eqi = (q0 - qw) / 1000 * (2 * x[0] + cod + 30 * tkn + 10 * sno + 2 * bod)
    stored = 0.75 * ca.sum1(tanks[2:7, :]) @ ca.DM(V) + 600 * ca.sum1(x)
    state, slopes = ca.vertcat(ca.vec(tanks), ca.vec(layers)), ca.vertcat(*slopes)
    sludge = (qw * x[9] + ca.jtimes(stored, state, slopes)) / 1000
    inputs = ca.vertcat(kla, qa, q0, influent)
    return {"x": state, "p": inputs, "ode": slopes, "quad": ca.vertcat(eqi, sludge)}


@pytest.fixture(scope="session")
def stiff_solution():
    """From a state, actions and influent by name, to the mean EQI and sludge production."""
    system = equations()
    assert system["x"].numel() == 145
    step = ca.integrator("step", "cvodes", system, 0, 1 / 96, {"reltol": 1e-6, "abstol": 1e-6})

    def solve(state, actions, influent):
        x = [state.get(f"{name}_{i}", 5.0) for i in range(1, 6) for name in NAMES]
        in_layer = ["tss", *(NAMES[i] for i in DISSOLVED)]
        x += [state.get(f"{name}_layer_{j}", 0.5) for j in range(1, 11) for name in in_layer]
        totals = np.zeros(2)
        for k, action in enumerate(actions):
            z = [influent[f"{n}_in"][k] if f"{n}_in" in influent else 0 for n in NAMES[:-1]]
            result = step(x0=x, p=[*action, influent["inflow"][k], *z, 7])
            x, totals = result["xf"], totals + result["qf"].full().ravel()
        return totals * 96 / len(actions)

    return solve
