import gymnasium as gym
import numpy as np
import pytest

from water_bench import evaluate

ENV = "SurgeTank-v0"
SCENARIO = """base = "paper-2"
[parameters]
steps = 3
area = 2  # m²
[data.inflow]
file = "flows.csv"
column = "North"
"""
BASIN = """
[parameters]
step = 15
steps = 1344
area = 1500
height = 4
level_min = 0.4
level_max = 3.6
setpoint = 2
max_outflow = 30
[data.inflow]
file = '{file}'
time_column = 1
time_unit = "d"
column = 16
unit = "m³/d"
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "flows.csv").write_text("North (L/s),South (L/s)\n5,1\n10,1\n15,1\n")
    return tmp_path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(("newline", "space"), [("\r\n", " "), ("\r", "\xa0")])
@pytest.mark.filterwarnings("ignore:.*no time column")
def test_a_file_gives_base_parameters_and_data(folder, encoding, newline, space):
    text = SCENARIO.replace(" = ", f"{space}={space}")
    (folder / "mine.toml").write_text(text, encoding=encoding, newline=newline)
    env = gym.make(ENV, scenario=folder / "mine.toml")
    observation, _ = env.reset(seed=0)
    assert observation[0] != 0  # The base scenario's noise.
    infos = [env.step([-1.0])[-1] for _ in range(3)]
    assert [info["inflow"] for info in infos] == pytest.approx([0.3, 0.6, 0.9])
    assert infos[-1]["level"] == pytest.approx(0.5 + 0.1 * 1.8 / 2)


def test_keywords_win_over_the_file(folder):
    (folder / "mine.toml").write_text(SCENARIO, encoding="utf-8")
    keywords = {"parameters": {"area": 3}, "data": {"inflow": [0.1] * 3}}
    envs = gym.make_vec(ENV, 2, scenario=str(folder / "mine.toml"), **keywords)
    assert (envs.plant.parameters.area, envs.plant.parameters.steps) == (3, 3)
    assert envs.reset(seed=0)[1]["inflow"].tolist() == [0.1, 0.1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("base = 'nosy'", "Did you mean 'noisy'"),
        ("[parameter]\narea = 2", "Did you mean 'parameters'"),
        ("parameters = 2", "must be a table"),
        ("[parameters]\narea = 2,5", "not valid TOML.*line 2"),
        ("[parameters]\narea = '2'", "one finite number"),
        ("[data.inflow]\ncolumn = 2", "names no file"),
        ("[data.inflow]\nfile = 'flows.csv'\ncolum = 2", "column"),
        ("[data.rain]\nfile = 'flows.csv'", "Unknown data signal"),
        ("format = 3", "Upgrade"),
        ("base = []", "a list of those"),
        ("base = ['default', 'other.toml']", "Unknown scenario 'other.toml'"),
        ("randomise = 2", "must be a table"),
        ("[randomise]\narea = 2", "two numbers"),
        ("", "is empty"),
    ],
)
def test_a_bad_file_is_refused(folder, text, message):
    (folder / "mine.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        gym.make(ENV, scenario=folder / "mine.toml")


@pytest.mark.parametrize("policy", ["pipp", pytest.param("tuned-mpc", marks=pytest.mark.slow)])
def test_a_full_size_basin_smooths_real_sewage(policy, real_file, tmp_path):
    text = BASIN.format(file=real_file("bsm1-dry-influent.csv"))
    (tmp_path / "basin.toml").write_text(text, encoding="utf-8")
    (episode,) = evaluate(ENV, policy, 1, scenario=tmp_path / "basin.toml", traces=True).episodes
    outflow, inflow = (np.abs(np.diff(episode.trace[n])).sum() for n in ("outflow", "inflow"))
    assert episode.trace.inflow[0] == pytest.approx(21477 / 1440)
    assert episode.violating_steps == 0
    assert outflow < inflow / 4
