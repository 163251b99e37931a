"""The scripts, and the code in the README and the docs, run as they stand."""

import ast
import importlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import released
import water_bench

ROOT = Path(__file__).parents[1]
SCRIPTS = ROOT / "scripts"
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*/*.md"))]
PACKAGES = ("water_envs", "baselines", "agents", "water_bench")
slow = pytest.mark.slow


def python(*arguments, folder, path=None):
    environment = {**os.environ, "PYTHONPATH": str(path or ROOT)}
    command = [sys.executable, *map(str, arguments)]
    run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout


def costs(output):
    return {name: float(cost) for name, cost in re.findall(r"(.+): mean cost ([\d.]+)", output)}


def private_names(source):
    """What a script imports from our packages, or reads from them, that is not public."""
    public, found = set(released.public_modules()), []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            used = [(alias.name, None) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            used = [(node.module, alias.name) for alias in node.names]
        elif isinstance(node, ast.Attribute):
            used = [(ast.unparse(node.value), node.attr)] * isinstance(node.value, ast.Name)
            found += [node.attr] * bool(re.match(r"_[a-z]", node.attr))
        else:
            continue
        for module, name in used:
            if module.partition(".")[0] not in PACKAGES or f"{module}.{name}" in public:
                continue
            if module not in public or name not in (None, *importlib.import_module(module).__all__):
                found.append(f"{module}.{name}" if name else module)
    return found


@pytest.mark.parametrize("script", sorted(SCRIPTS.glob("*.py")), ids=lambda script: script.name)
def test_a_script_uses_public_names_alone(script):
    assert private_names(script.read_text("utf-8")) == []


@pytest.mark.parametrize(
    "source",
    [
        "import water_envs.plant.base",
        "from water_envs.files import write_text",
        "from water_envs import seeds",
        "import baselines; baselines.catalogue.build",
        "env.unwrapped._history",
    ],
)
def test_a_private_name_is_noticed(source):
    assert len(private_names(source)) == 1


@slow
@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/reference/environments.md",
        "docs/guides/agents.md",
        "docs/reference/controllers.md",
        "docs/guides/service.md",
    ],
)
def test_a_pages_code_runs(page, tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert blocks
    python("-c", "\n".join(blocks), folder=tmp_path)


@slow
def test_the_tutorial_runs_from_start_to_finish(tmp_path, cli):
    page = (ROOT / "docs/start/tutorial.md").read_text("utf-8")
    for name, source in re.findall(r'```python title="(.+)"\n((?s:.*?))```', page):
        (tmp_path / name).write_text(source)
    program = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    check = "assert cost > 1000 and tuned.costs_after < tuned.costs_before"
    python("-c", f"{program}\n{check}", folder=tmp_path)
    for command in re.findall(r"```console\nwater-bench (.*)\n```", page):
        run = cli(*shlex.split(command))  # In this process, which takes the stamps as current.
        assert run.status == 0, run.err
    assert re.search(r"^mine +\d", run.out, re.MULTILINE)
    assert (tmp_path / "pipp.png").exists()
    assert (tmp_path / "ranking/index.html").exists()


@slow
def test_the_guide_trains_a_policy_by_its_gradient_in_under_40_lines(tmp_path):
    page = (ROOT / "docs/guides/jax.md").read_text("utf-8")
    (program,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(program.splitlines()) < 40
    mpc = "water_bench.evaluate('SurgeTank-v0', 'mpc', 64, seed=500_000, parameters={'steps': 500})"
    compared = f"import water_bench\nprint('mpc: mean cost', {mpc}.mean_cost)"
    found = costs(python("-c", program + compared, folder=tmp_path))
    assert found["after"] < found["mpc"] < found["before"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@slow
@pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning")
def test_own_data(tmp_path):
    output = python(SCRIPTS / "own_data.py", folder=tmp_path)
    found = costs(output)
    assert found["gauge"] < 0.9 * found["no gauge"]
    assert found["rain forecast"] < 0.9 * found["gauge"]
    assert re.search(r"^tuned-mpc +1 .*^recorded +[23] ", output, re.MULTILINE | re.DOTALL)
    assert "The covariate rain took" in output

    folder = tmp_path / "results" / "own-data"
    gauge = (
        pd.read_csv(folder / "gauge.csv", index_col=0, parse_dates=True).asfreq("15min").fillna(0)
    )
    shuffled = {"file": gauge.apply(np.random.default_rng(0).permutation), "stamps": "end"}
    given = {"scenario": folder / "basin.toml", "split": "validation"}
    result = water_bench.evaluate(
        "SurgeTank-v0", "tuned-mpc", 4, data={"inflow.rain": shuffled}, **given
    )
    assert result.mean_cost == pytest.approx(found["no gauge"], rel=0.02)


@slow
def test_own_controller(tmp_path):
    found = costs(python(SCRIPTS / "own_controller.py", folder=tmp_path))
    assert found["my mpc"] == pytest.approx(found["mpc"], rel=0.1)
    assert found["feedforward"] < 2 * found["mpc"]


@slow
def test_an_agent_learns_what_a_badly_tuned_mpc_lacks(tmp_path):
    pytest.importorskip("stable_baselines3")
    found = costs(python(SCRIPTS / "learn_mpc_settings.py", folder=tmp_path))
    assert found["with the agent"] < 0.7 * found["short-sighted MPC"]


@slow
def test_own_plant(tmp_path):
    found = costs(python(SCRIPTS / "own_plant.py", folder=tmp_path))
    assert found["oracle"] < found["tuned-mpc"] < found["constant"]


@slow
def test_own_plant_is_trained_and_ranked_from_the_command_line(tmp_path):
    shutil.copy(SCRIPTS / "own_plant.py", tmp_path)
    (tmp_path / "flow.csv").write_text("flow (L/s)\n" + "150\n160\n" * 10)
    plant = ("own_plant:ContactTank-v0", "--data", "flow=flow.csv", "--json")
    python("-m", "water_bench", "train", *plant, "--steps", 1, "--out", "run", folder=tmp_path)
    ranking = ("leaderboard", *plant, "--policy", "mine=run", "--jobs", 2)
    rows = json.loads(python("-m", "water_bench", *ranking, folder=tmp_path))["rows"]
    assert rows[0]["policy"] == "oracle"
    assert {row["policy"] for row in rows[1:3]} == {"tuned-mpc", "mppi"}
    assert [row["error"] for row in rows] == [None] * len(rows)
    assert {"constant", "random", "mppi", "mine"} < {row["policy"] for row in rows}


@slow
def test_train(tmp_path):
    assert set(costs(python(SCRIPTS / "train.py", "mine", 1, folder=tmp_path))) == {"agent", "mpc"}
    assert (tmp_path / "mine" / "agent.json").exists()


@slow
def test_train_by_hand(tmp_path):
    found = costs(python(SCRIPTS / "train_by_hand.py", folder=tmp_path))
    assert found["agent"] < 1.5 * found["mpc"]


@slow
def test_leaderboard(tmp_path):
    lines = python(SCRIPTS / "leaderboard.py", "SurgeTank-v0", 1, folder=tmp_path).splitlines()
    rule = next(i for i, line in enumerate(lines) if line.startswith("─"))
    first, *others = [line.split()[0] for line in lines[rule + 1 :] if line]
    assert first == "oracle"
    assert others.index("tuned-mpc") < others.index("mpc") < others.index("half-open")
    assert "half-open" in lines[-1]


@slow
def test_the_benchmark_measures(tmp_path):
    """That it runs, and no more: speed is not for a test to judge."""
    parts = [word for part in ("steps", "start", "mpc", "agents") for word in ("--only", part)]
    options = ("SurgeTank-v0", "--seconds", 0, "--json", "speed.json")
    python(ROOT / "tools/benchmark.py", *options, *parts, folder=tmp_path)
    figures = json.loads((tmp_path / "speed.json").read_text())["figures"]
    assert len(figures) >= 9
    assert all(figure["ratio"] > 0 for figure in figures)


@slow
def test_a_wheel_holds_all_that_the_leaderboard_needs(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for package in PACKAGES:
        shutil.copytree(
            ROOT / package, source / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    offline = ("--no-deps", "--no-index", "--no-build-isolation")
    python("-m", "pip", "install", *offline, "--target", site, source, folder=tmp_path)
    (tmp_path / "brief.toml").write_text("[parameters]\nsteps = 20\n")
    where = python("-c", "import agents; print(agents.__file__)", folder=tmp_path, path=site)
    assert where.startswith(str(site))
    ranking = ("leaderboard", "SurgeTank-v0", "--scenario", "brief.toml", "--jobs", 1, "--json")
    rows = json.loads(python("-m", "water_bench", *ranking, folder=tmp_path, path=site))["rows"]
    assert "ppo" in [row["policy"] for row in rows if row["error"] is None]
    for package in PACKAGES:
        for file in filter(Path.is_file, (ROOT / package).rglob("*")):
            assert file.suffix == ".pyc" or (site / file.relative_to(ROOT)).exists()
    assert list(site.glob("water_bench/leaderboard/results/*.json.gz"))
