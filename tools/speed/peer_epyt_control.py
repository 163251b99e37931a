"""EPyT-Control switching a network's pumps for 48 hours, with its quickest settings."""

import contextlib
import tempfile
import warnings
from importlib.metadata import version
from pathlib import Path
from typing import Any

from epyt_control.envs import EpanetControlEnv
from epyt_control.envs.actions import PumpStateAction
from epyt_flow.simulation import ScenarioSimulator

from speed.timing import Figure, against_pendulum, episodes


class _Scheduling(EpanetControlEnv):
    def _compute_reward_function(self, scada_data: Any) -> float:
        return -float(scada_data.get_data_pumps_energyconsumption().sum())


def measure(seconds: float, *files: str) -> list[Figure]:
    name, figures = f"EPyT-Control {version('epyt-control')}", []
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for file in files:
            with ScenarioSimulator(f_inp_in=file) as scenario:
                scenario.set_general_parameters(
                    simulation_duration=48 * 3600, quality_model={"type": 0}
                )
                scenario.remove_all_simple_controls()
                scenario.place_tank_sensors_everywhere()
                scenario.place_pump_energyconsumption_sensors_everywhere()
                pumps, config = scenario.sensor_config.pumps, scenario.get_scenario_config()
            with _Scheduling(
                config,
                pumps_state_actions=[PumpStateAction(pump) for pump in pumps],
                reload_scenario_when_reset=False,
                frozen_sensor_config=True,
            ) as env:
                figures.append(against_pendulum(name, Path(file).stem, episodes(env, 1), seconds))
    return figures
