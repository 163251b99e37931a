"""Record `tuned-mpc` as a Minari data set, for offline RL. Needs minari[create,hdf5].

The data set goes into FOLDER. To load it later, set MINARI_DATASETS_PATH to that folder.

python scripts/minari_dataset.py [FOLDER] [EPISODES] [ENV]
"""

import os
import sys
from pathlib import Path

import gymnasium as gym
import minari

import baselines


def main(folder: str = "runs/minari", episodes: str = "3", env_id: str = "SurgeTank-v0") -> None:
    os.environ["MINARI_DATASETS_PATH"] = str(Path(folder).resolve())
    dataset_id = f"water-envs/{env_id.rpartition('-v')[0]}/tuned-mpc-v0"
    if Path(folder, dataset_id).exists():
        sys.exit(f"{folder} already holds {dataset_id}. Give another folder.")

    # Observations are scaled. The infos hold each signal in its own unit.
    env = minari.DataCollector(gym.make(env_id), record_infos=True)
    policy = baselines.make("tuned-mpc", env)
    for seed in range(int(episodes)):  # Far from the seeds on which policies are scored.
        observation, _ = env.reset(seed=seed)
        ended = False
        while not ended:
            action, _ = policy.predict(observation)
            observation, _, terminated, truncated, _ = env.step(action)
            ended = terminated or truncated
    env.create_dataset(
        dataset_id,
        eval_env=env_id,
        algorithm_name="tuned-mpc",
        description=f"Model predictive control of {env_id}, from Water Envs.",
    )
    env.close()

    dataset = minari.load_dataset(dataset_id)
    costs = [-episode.rewards.sum() for episode in dataset]
    print(f"{dataset_id}: {dataset.total_episodes} episodes, {dataset.total_steps} steps")
    print(f"tuned-mpc: mean cost {sum(costs) / len(costs):.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
