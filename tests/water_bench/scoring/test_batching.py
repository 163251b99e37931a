"""A user's controller costs on a batch what it does alone, whatever its law."""

import casadi as ca
import numpy as np
import pytest

import baselines
from water_bench import evaluate, rank
from water_bench.scoring import episodes

ENV, COUNT, SHORT = "SurgeTank-v0", 6, {"parameters": {"steps": 40}}
LOG = []


def smoothing(self, o, m):
    m.flow += 0.1 * (o.inflow - m.flow)
    return np.clip(m.flow + np.where(o.level > 0.5, 2, 1) * (o.level - 0.5), 0, 1)


def counting(self, o, m):
    self.count += 1
    return o.inflow + 1e-3 * self.count


def logging(self, o, m):
    LOG.append(o.level)
    return o.inflow


def forgiving(self, o, m):
    try:
        return o.inflow if o.level > 0.5 else 0.3
    except Exception:
        return 0.0


ELEMENT_WISE = {
    "smoothing": smoothing,
    "table": lambda self, o, m: np.interp(o.level, [0, 1], [0.2, 0.8]).clip(0.3),
    "constant": lambda self, o, m: np.full_like(o.level, 0.5) + np.zeros(1),
}
OTHERS = {
    "branch": lambda self, o, m: 0.8 if o.level > 0.5 else 0.2,
    "mean": lambda self, o, m: o.inflow.mean(),
    # These two give the first episode its right cost on a batch.
    "first": lambda self, o, m: o.inflow[0],
    "running": lambda self, o, m: np.maximum.accumulate(o.inflow),
    "any": lambda self, o, m: o.inflow + 0.1 * np.any(o.level > 0.51),
    "converted": lambda self, o, m: np.asarray(o.inflow).ravel()[0],
    "typed": lambda self, o, m: o.inflow if isinstance(o.inflow, np.ndarray) else 0.0,
    "dice": lambda self, o, m: o.inflow + 0.05 * np.random.normal(),  # noqa: NPY002
    "counting": counting,
    "logging": logging,
    "forgiving": forgiving,
}


def controller(law):
    class Mine(baselines.Controller):
        count = 0

        def start(self, observed):
            return {"flow": observed.outflow}

        def act(self, observed, memory):
            return {"outflow": law(self, observed, memory)}

    return Mine


def ranked(policy):
    return rank(ENV, {"mine": policy}, COUNT, against=[], **SHORT)["mine"].costs[0]


def evaluated(policy):
    np.random.seed(0)  # noqa: NPY002
    found = evaluate(ENV, policy, COUNT, traces=True, **SHORT).episodes
    assert all(each.median_decision_seconds > 0 for each in found)
    return [(each.seed, each.cost, each.trace.level[-1]) for each in found]


@pytest.mark.parametrize("costs", [ranked, evaluated])
@pytest.mark.parametrize("name", [*ELEMENT_WISE, *OTHERS])
def test_each_episode_costs_what_it_does_alone(name, costs, here, monkeypatch):
    mine, score, sizes = controller((ELEMENT_WISE | OTHERS)[name]), episodes.score, []

    def counted(env, *others):
        sizes.append(env.unwrapped.simulator.rows)
        return score(env, *others)

    monkeypatch.setattr(episodes, "score", counted)
    LOG.clear()
    found = costs(mine)
    if name in ELEMENT_WISE:
        assert sizes[:2] == [1, COUNT]
        assert len(sizes) <= 3  # A ranking draws an episode too.
    assert all(type(each) is np.ndarray for each in LOG)
    monkeypatch.setattr("water_bench.scoring.entry.is_plain_controller", lambda policy: False)
    np.testing.assert_allclose(found, costs(mine), rtol=1e-9)


def test_a_controller_that_cannot_be_pickled_is_scored():
    plain = controller(lambda self, observed, memory: observed.inflow)
    symbolic = type("Symbolic", (plain,), {"symbol": ca.SX.sym("x")})
    np.testing.assert_allclose(evaluated(symbolic), evaluated(plain), rtol=1e-9)
