import numpy as np
import pytest
from scipy.integrate import solve_ivp

from water_bench import evaluate, papers

ENV = "Nitrification-v0"
SHOCKS = ("high", "middle", "low", "multiple")
# Discharge and air in percent, and the tolerance, from a separate implementation of the equations.
REFERENCE = {
    "constant": ((100, 100, 100, 100), (45.8, 45.8, 45.8, 45.8), 0.1),
    "open-loop": ((23.5, 21.8, 22.5, 38.1), (100, 100, 100, 100), 0.5),
    "pi": ((27.3, 45.4, 45.5, 43.0), (59.0, 52.6, 53.0, 61.9), 0.5),
    "mpc": ((18.6, 17.5, 17.9, 32.4), (60.2, 58.7, 59.2, 68.1), 2),
    "empc1": ((18.0, 16.7, 17.2, 32.5), (62.7, 61.2, 62.2, 68.8), 2),
    "empc2": ((18.0, 16.7, 17.2, 32.4), (62.8, 61.2, 62.2, 68.6), 2),
}


@pytest.fixture(scope="module")
def paper():
    return papers.reproduce(ENV)


def row(table, name, prefix=""):
    (record,) = (r for r in table.records() if r["controller"] == name)
    return [record[prefix + shock] for shock in SHOCKS]


@pytest.mark.parametrize("name", REFERENCE)
def test_table_s5_matches_the_reference(paper, name):
    *expected, points = REFERENCE[name]
    for table, values in zip(paper.tables, expected, strict=False):
        assert row(table, name) == pytest.approx(values, abs=points)


def test_the_pi_matches_the_paper_for_the_middle_and_low_shocks(paper):
    for table in paper.tables[:2]:
        assert row(table, "pi")[1:3] == pytest.approx(row(table, "pi", "paper: ")[1:3], abs=0.2)


def test_costs_and_discharges_match_the_reference(paper):
    assert row(paper.tables[3], "constant") == pytest.approx([3091, 2705, 2858, 7225], rel=1e-3)
    assert row(paper.tables[3], "pi") == pytest.approx([1974, 2119, 2206, 4619], rel=1e-3)
    runs = [evaluate(ENV, "constant", 1, scenario=f"paper-{s}").episodes[0] for s in SHOCKS]
    discharges = [run.metrics["discharge"] for run in runs]
    assert discharges == pytest.approx([5662, 5037, 5290, 9634], rel=1e-3)


def test_table_2_matches_a_continuous_pi_on_a_well_mixed_tank(paper):
    """With the step at every inlet the zones move together, so one stands for all."""

    def rates(t, x):
        error, oxygen, integral = x[:3]
        r = 0.8 * 0.505 / 60 * oxygen / (0.3 + oxygen)
        airflow = 168 + 74.941 * error + 0.07419 * integral
        return [
            1.042 * (5.457 - error) / 250 - 9.445 * r,
            -2.5 * r + 0.2967e-4 * airflow * (1 - oxygen / 9.1),
            *(error, t * error, t * error**2, error**2),
        ]

    end = solve_ivp(rates, (0, 1000), [0, 0.12378, 0, 0, 0, 0], rtol=1e-8, atol=1e-10).y[:, -1]
    ours = {record["index"]: record["all inlets"] for record in paper.tables[2].records()}
    expected = dict(zip(["IAE", "ITAE", "ITSE", "ISE"], end[2:], strict=True))
    assert ours == pytest.approx(expected, rel=0.02)


def test_figure_4_shows_the_batch_models(paper):
    panels = paper.figures["figure-4"].axes
    peaks = [np.max([line.get_ydata() for line in axes.lines]) for axes in panels[:4]]
    assert peaks == pytest.approx([295.06, 331.36, 306.50, 13.059], abs=0.01)


@pytest.mark.slow
def test_the_command_draws_the_figures_and_says_what_differs(cli, tmp_path):
    (report,) = cli("reproduce", ENV, "--out", "out", "--json").json["papers"]
    drawn = sorted(path.name for path in (tmp_path / "out" / ENV).glob("*.png"))
    assert drawn == ["figure-4.png", "figure-7.png", "figure-8.png"]
    text = " ".join(report["differences"])
    assert "discharges 27.3%, against the paper's 44.1%" in text
    assert "multiple shock does not reproduce" in text
