"""Train with Stable-Baselines3 yourself, export the agent, and score it. Needs the `rl` extra.

python scripts/train.py [FOLDER] [STEPS]
"""

import sys
from typing import Any

from stable_baselines3 import PPO

import agents
import water_bench
from water_envs import IncrementalAction, ObservationFeatures

ENV = "SurgeTank-v0"


def wrap(envs: Any) -> Any:
    differences = [{"level": 5, "setpoint": -5}, {"inflow": 5, "outflow": -5}]
    return ObservationFeatures(IncrementalAction(envs, max_change=0.05), differences)


def main(folder: str = "runs/my-ppo", steps: str = "500000") -> None:
    venv = agents.make_vec_env(ENV, n_envs=128, wrapper=wrap)
    model = PPO(
        "MlpPolicy",
        venv,
        n_steps=64,
        batch_size=1024,
        n_epochs=6,
        gamma=0.98,
        learning_rate=1e-3,
        policy_kwargs={"log_std_init": -1.5},
        seed=0,
    )
    agent = agents.export(model.learn(int(steps)), folder)
    for name, policy in (("agent", agent), ("mpc", "mpc")):
        print(f"{name}: mean cost {water_bench.evaluate(ENV, policy, episodes=3).mean_cost:.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
