import gymnasium as gym
import numpy as np
import pytest

import agents
from water_bench import evaluate

minari = pytest.importorskip("minari")
pytestmark = pytest.mark.filterwarnings("ignore:`(author|author_email|code_permalink)` is set")


@pytest.fixture(autouse=True)
def datasets_path(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))


@pytest.mark.slow
def test_the_example_records_tuned_mpc_in_episodes_that_replay(tmp_path):
    from minari_dataset import main

    main(str(tmp_path), "1", "Nitrification-v0")
    dataset = minari.load_dataset("water-envs/Nitrification/tuned-mpc-v0")
    (episode,) = dataset
    expected = evaluate("Nitrification-v0", "tuned-mpc", 1, seed=0).mean_cost
    assert -episode.rewards.sum() == pytest.approx(expected, rel=1e-6)
    np.testing.assert_allclose(episode.infos["cost"][1:], -episode.rewards)
    env = dataset.recover_environment()
    replayed = [env.reset(seed=0)[0], *(env.step(action)[0] for action in episode.actions)]
    np.testing.assert_array_equal(replayed, episode.observations)
    with pytest.raises(SystemExit, match="already holds"):
        main(str(tmp_path), "1", "Nitrification-v0")


def test_an_agent_may_run_under_the_collector():
    env = minari.DataCollector(gym.make("SurgeTank-v0"))
    assert agents.load("SurgeTank-v0", "ppo", env=env).env_id == "SurgeTank-v0"
