"""Reinforcement learning with MPC: an agent learns the weight that a badly tuned MPC lacks.

An MPC that looks only 12 steps ahead sees little of what a move gains, so with the plant's true
weight on moves it acts far too gently. A learner that is paid the true cost finds a better one.

python scripts/learn_mpc_settings.py
"""

import gymnasium as gym
from stable_baselines3 import PPO

import agents
import baselines
import water_bench
import water_envs

PLANT, SHORT, HORIZON = "SurgeTank-v0", {"steps": 300}, 12

env = gym.make(PLANT, parameters=SHORT)
env = baselines.MpcActions(env, {"move_weight": (3, 3000)}, horizon=HORIZON, estimate=[])
env = water_envs.wrappers.ActionRepeat(env, 20)  # The MPC plans again after each change.
model = PPO(
    "MlpPolicy", env, n_steps=60, batch_size=60, learning_rate=3e-3, gamma=0.7, seed=0,
    policy_kwargs={"net_arch": [], "log_std_init": -0.7},
)  # fmt: skip
model.learn(600)
agents.export(model, "mpc-agent", overwrite=True)

for name, policy in {
    "short-sighted MPC": f"tuned-mpc,horizon={HORIZON}",
    "with the agent": "mpc-agent",
    "tuned-mpc": "tuned-mpc",
}.items():
    result = water_bench.evaluate(PLANT, policy, episodes=4, seed=500_000, parameters=SHORT)
    print(f"{name}: mean cost {result.mean_cost:.3f}")
