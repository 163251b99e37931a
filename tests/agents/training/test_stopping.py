import numpy as np
import pytest

from agents.training.stopping import has_stalled


def stops_after(costs, patience=0.5):
    curve = [[i + 1, cost] for i, cost in enumerate(costs)]
    stalls = (n for n in range(len(curve)) if has_stalled(curve[:n], len(curve), patience))
    return next(stalls, None)


def test_a_run_that_gains_late_as_its_rate_falls_goes_on():
    """The validation costs of a run of `bptt` on the districts, as multiples of its best."""
    early = [14, 2.17, 1.68, 1.47, 1.38, 1.19, 1.25, 1.24, 1.2, 1.27, 1.33, 1.2, 1.3, 1.28]
    assert stops_after([*early, 1, 1.03, 1.02, 1.03, 1.03, 1.03]) is None


@pytest.mark.parametrize("shift", [0, -500])
def test_a_rising_cost_stops_a_run_sooner_than_a_flat_one(shift):
    assert stops_after(np.linspace(169, 400, 20) + shift) == 7
    assert stops_after(np.full(20, 169) + shift) == 11


def test_a_patience_of_one_never_stops():
    assert stops_after(np.linspace(169, 400, 20), patience=1) is None
