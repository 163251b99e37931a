"""A live controller's memory that a release saved is restored, and the controller carries on."""

import copy
import json
import re
from pathlib import Path

import numpy as np
import pytest

import released
import released_controllers
from released_differences import unexplained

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


ACT_AS_NEW = re.compile(r".*-(constant|p|three-p|open-loop)|SurgeTank-v0-(pipp.*|tuned-pi)")
"""These remember nothing that counts, or else a guard overrides it in the recorded steps."""


def acts_as_recorded(live, case):
    ranges = {action.name: action.high - action.low for action in live.plant.actions}
    taken = [released_controllers.step(live, then["readings"]) for then in case["then"]]
    # Solvers and float32 networks round differently on another processor.
    return all(
        abs(actions[name] - then["actions"][name]) <= 1e-5 * ranges[name]
        for actions, then in zip(taken, case["then"], strict=True)
        for name in ranges
    )


@pytest.mark.filterwarnings("error:The policy has changed")
@pytest.mark.filterwarnings("ignore:This (policy|agent)", "ignore:No .*_forecast", "ignore:What th")
@pytest.mark.parametrize(("release", "case"), CASES)
def test_a_restored_controller_acts_as_the_saved_one_did(release, case, tmp_path):
    live = released_controllers.controller(release, case["env"], case["policy"])
    live.save(tmp_path / "new")
    if not unexplained([f"{case['policy']} on {case['env']} was trained again"]):
        with pytest.warns(UserWarning, match="The policy has changed"):
            live.restore(release / case["file"])
        then = case["then"][0]  # It takes over from the saved position, so without a bump.
        assert released_controllers.step(live, then["readings"]) == pytest.approx(
            then["actions"], abs=0.02 * 2 * live.plant.actions.half_range.max()
        )
        return
    live.restore(release / case["file"])
    live.save(tmp_path / "migrated")
    finding = f"{case['policy']} on {case['env']} acts otherwise"
    if not unexplained([finding]):  # Its own actions are the yardstick.
        case = copy.deepcopy(case)
        for then in case["then"]:
            then["actions"] = released_controllers.step(live, then["readings"])
        live.restore(release / case["file"])
    assert acts_as_recorded(live, case)

    live.restore(tmp_path / "new")
    assert acts_as_recorded(live, case) == bool(ACT_AS_NEW.fullmatch(Path(case["file"]).stem))

    live.restore(tmp_path / "migrated")
    assert acts_as_recorded(live, case)
    with np.load(tmp_path / "migrated") as saved:
        record = saved["record"].tobytes().decode()
    assert not re.search(r'water_envs|water_bench|baselines|agents\.|"_', record)
