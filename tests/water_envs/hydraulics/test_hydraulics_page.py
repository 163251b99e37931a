"""The examples of docs/methods/hydraulics.md, run from the page."""

import re
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[3] / "docs/methods/hydraulics.md").read_text(encoding="utf-8")
TOWN, FEEDBACK, SYMBOLS, *_ = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


def executed(*blocks):
    names = {}
    exec("\n".join(blocks), names)
    return names


def test_the_town_is_short_and_prints_what_the_page_says(capsys):
    assert len(TOWN.splitlines()) < 40
    executed(TOWN)
    assert f"It prints `{capsys.readouterr().out.strip()}`" in PAGE


def test_the_town_follows_a_direct_solution_of_its_equations(direct_solution):
    page = executed(TOWN)
    run, tanks = page["run"], page["start"]
    for k in range(576):
        settings = {name: values[k] for name, values in page["settings"].items()}
        truth = direct_solution(page["town"].parts, tanks, settings, 5)
        ours = {name: values[k] for name, values in (run.pressure | run.flow).items()}
        assert ours == pytest.approx(truth, rel=0, abs=1e-9)
        tanks = {
            "tower": tanks["tower"] + 5 * truth["riser"] / 2e4,
            "hill": tanks["hill"] + 5 * (truth["hill_pump"] - truth["hill_valve"]) / 3e4,
            "basin": tanks["basin"] + 5 * truth["basin_valve"] / 4e4,
        }
    assert {name: run.tanks[name][-1] for name in tanks} == pytest.approx(tanks, rel=0, abs=1e-9)
    assert run.tanks["hill"].min() == pytest.approx(70.5)
    assert run.flow["riser"].min() < 0 < run.flow["riser"].max()


def test_the_feedback_holds_the_hill_tank():
    assert executed(TOWN, FEEDBACK)["tanks"]["hill"] == pytest.approx(80, abs=0.1)


def test_the_gain_is_the_slope_of_the_pressure(direct_solution):
    page = executed(TOWN, SYMBOLS)
    low, high = (
        direct_solution(page["town"].parts, page["start"], page["given"] | {"hill_valve": u}, 5)
        for u in (0.499, 0.501)
    )
    assert float(page["gain"](0.5)) == pytest.approx((high["south"] - low["south"]) / 0.002)
