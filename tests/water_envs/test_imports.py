import subprocess
import sys

import pytest

HEAVY = "jax torch do_mpc pysindy pandas pint matplotlib scipy.signal llvmlite epanet"


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)


def test_stepping_and_acting_load_nothing_heavy():
    run = python(f"""
import sys
import gymnasium as gym
gym.make("water_envs:SurgeTank-v0")
import agents, baselines, water_bench, water_envs
for env_id in water_envs.env_ids():
    if baselines.catalogue.plant_class(env_id).own_data:
        continue  # Reading files takes pandas.
    if baselines.catalogue.plant_class(env_id).family == "network":
        continue  # It takes EPANET, which may be absent.
    env = gym.make(env_id, render_mode="rgb_array")
    observation, _ = env.reset(seed=0)
    shipped = [agents.load(env_id, name) for name in agents.names(env_id)]
    for policy in [baselines.make("constant", env), *shipped]:
        env.step(policy.predict(observation)[0])
import water_bench.cli
water_bench.cli.application()
print([name for name in {HEAVY.split()} if name in sys.modules])
""")
    assert (run.stdout, run.stderr) == ("[]\n", "")


def test_pydantic_waits_until_a_file_is_read():
    run = python("""
import contextlib, io, sys
import gymnasium as gym
import agents, baselines, water_envs
from water_bench.cli import main
for env_id in water_envs.env_ids():
    kind = baselines.catalogue.plant_class(env_id)
    if not kind.own_data and kind.family != "network":
        gym.make(env_id).reset(seed=0)
with contextlib.redirect_stdout(io.StringIO()) as shown, contextlib.suppress(SystemExit):
    main(["--help"])
print("leaderboard" in shown.getvalue(), "pydantic" in sys.modules)
agents.load("SurgeTank-v0", "ppo")
print("pydantic" in sys.modules)
""")
    assert (run.stdout, run.stderr) == ("True False\nTrue\n", "")


@pytest.mark.slow
def test_a_missing_extra_gives_the_install_command(tmp_path):
    run = python(f"""
import sys
sys.modules["torch"] = sys.modules["stable_baselines3"] = sys.modules["tensorboard"] = None
from water_bench.cli import main
main(["train", "SurgeTank-v0", "--out", {str(tmp_path / "run")!r}])
""")
    assert run.returncode == 2
    assert 'pip install -c constraints.txt ".[rl]"' in run.stderr
    assert "Traceback" not in run.stderr
