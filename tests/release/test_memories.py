"""A live controller's memory that a release saved is restored, and the controller carries on."""

import json

import pytest

import released
import released_controllers

QUICK = ("SurgeTank-v0", "./plant.toml")
CASES = [
    pytest.param(
        record.parent,
        case,
        id=f"{record.parent.name}-{name}",
        marks=() if case["env"] in QUICK else pytest.mark.slow,
    )
    for record in sorted(released.FIXTURES.glob("*/memories.json"))
    for name, case in json.loads(record.read_text("utf-8")).items()
]


@pytest.mark.filterwarnings("ignore:This (policy|agent)", "ignore:No .*_forecast")
@pytest.mark.parametrize(("release", "case"), CASES)
def test_a_restored_controller_acts_as_the_saved_one_did(release, case):
    live = released_controllers.controller(release, case["env"], case["policy"])
    live.restore(release / case["file"])
    for then in case["then"]:
        actions = released_controllers.step(live, then["readings"])
        for action in live.plant.actions:
            # Solvers and float32 networks round differently on another processor.
            tolerance = 1e-5 * (action.high - action.low)
            assert actions[action.name] == pytest.approx(
                then["actions"][action.name], abs=tolerance
            )
