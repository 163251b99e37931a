import numpy as np
import pytest

import validate_agents
from water_bench import evaluate


@pytest.mark.slow
def test_its_table_has_the_costs_that_evaluate_gives(tmp_path, monkeypatch, capsys):
    options = "--agents ppo --against pi --classical tuned-pi --episodes 2 --long-runs 2 --cache"
    monkeypatch.setattr("sys.argv", ["tool", "Nitrification-v0", *options.split(), str(tmp_path)])
    validate_agents.main()
    contest, _ = capsys.readouterr().out.split("2 long runs")
    (cells,) = (line.split(" | ") for line in contest.splitlines() if line.startswith("| ppo "))

    def cost(policy):
        return evaluate("Nitrification-v0", policy, 2, seed=validate_agents.FIRST_SEED).mean_cost

    agent = np.mean([cost(f"ppo,seed={seed}") for seed in range(5)])
    assert float(cells[1].replace(",", "")) == pytest.approx(agent, rel=1e-3)
    assert cells[2].startswith(f"{100 * (agent / cost('pi') - 1):+.1f} ±")


def test_the_standard_error_is_that_of_the_paired_differences():
    assert validate_agents.excess(np.array([[9.0, 13.0]]), np.array([[10.0, 10.0]])) == (
        "+10.0 ± 20.0%"
    )
