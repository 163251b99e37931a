"""Two controllers of your own for the surge tank: a law in NumPy, and an MPC in do-mpc.

From this folder: water-bench leaderboard SurgeTank-v0 --policy mine=own_controller:Feedforward
"""

from typing import Any

import gymnasium as gym
import numpy as np

import baselines
import water_bench
from water_envs import Values


class Feedforward(baselines.Controller):
    """Pass on a smoothed inflow, and correct the level in proportion."""

    smoothing = 0.03  # a step
    gain = 1.0  # m²/min

    def start(self, observed: Values) -> dict[str, Any]:
        return {"smooth_inflow": observed.outflow}

    def act(self, observed: Values, memory: Values) -> dict[str, Any]:
        memory.smooth_inflow += self.smoothing * (observed.inflow - memory.smooth_inflow)
        return {"outflow": memory.smooth_inflow + self.gain * (observed.level - observed.setpoint)}


def my_mpc(env: Any) -> Any:
    """do-mpc on the environment's own equations and cost, as a function of the observation."""
    plant, model = env.unwrapped.plant, baselines.do_mpc_model(env)
    import do_mpc  # After the model, which imports it without its warnings.

    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = 30, plant.parameters.step
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(lterm=model.aux["cost"], mterm=model.aux["terminal_cost"])
    mpc.set_rterm(outflow=0)  # The cost has the moves already.
    mpc.bounds["lower", "_u", "outflow"] = plant.actions["outflow"].low
    mpc.bounds["upper", "_u", "outflow"] = plant.actions["outflow"].high
    forecast = mpc.get_tvp_template()
    mpc.set_tvp_fun(lambda _: forecast)
    mpc.setup()

    def act(observation: Any) -> Any:
        seen = plant.observations.named(plant.observations.decode(observation))
        forecast["_tvp", :, "inflow"], forecast["_tvp", :, "setpoint"] = seen.inflow, seen.setpoint
        state = np.array([seen.level, seen.outflow])
        if seen.elapsed == 0:
            mpc.x0, mpc.u0 = state, state[1:]
            mpc.set_initial_guess()
        return plant.actions.encode(mpc.make_step(state).ravel())

    return act


if __name__ == "__main__":
    short = {"steps": 200}
    env: Any = gym.make("SurgeTank-v0", parameters=short)
    policies = {
        "feedforward": Feedforward(env.unwrapped.plant),
        "my mpc": my_mpc(env),
        "mpc": "mpc",
    }
    for name, policy in policies.items():
        result = water_bench.evaluate("SurgeTank-v0", policy, episodes=1, parameters=short)
        print(f"{name}: mean cost {result.mean_cost:.3f}")
