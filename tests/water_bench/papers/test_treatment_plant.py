"""The case study against an independent simulation of it, with the authors' published figures."""

import numpy as np
import pytest

from water_bench.papers import reproduce

# Cost, settlement, kWh, kg, pressure s.d., least chlorine; at the end, both tanks and the chlorine.
REFERENCE = {
    "reactive": (1e-3, [698_271, 6950, 16_344, 6525.4, 0.672, 6.62, 78.09, 87.84, 15.32]),
    "mesh-mpc": (1e-2, [236_388, 12_475, 15_597, 6222.1, 0.124, 7.68, 77.61, 80.36, 11.24]),
}

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def paper():
    return reproduce("TreatmentPlant-v0")


def by_controller(table):
    return {name: values for name, *values in table.rows}


@pytest.mark.parametrize("name", REFERENCE)
def test_the_papers_controllers_match_the_reference(paper, name):
    tolerance, expected = REFERENCE[name]
    assert by_controller(paper.tables[0])[name] == pytest.approx(expected, rel=tolerance)


def test_the_oracle_matches_the_reference_and_is_not_beaten(paper):
    results = by_controller(paper.tables[0])
    cost, settlement, _, emissions, *_ = results["oracle"]
    assert cost == pytest.approx(214_958, rel=1e-5)
    assert settlement < 0.01
    assert emissions == pytest.approx(6470, rel=1e-3)
    assert cost < results["tuned-mpc"][0] < results["steady"][0] < 1.015 * cost


def test_the_saving_is_given_as_it_stands_and_with_the_tanks_refilled(paper):
    hours = np.arange(120)
    mean_carbon = 400 * (0.876 + 0.00206 * hours.mean())

    def refilled(kg, *ends):
        """Lifting a gallon by a psi takes 0.435 W for a minute."""
        lift = sum(88**2 - end**2 for end in ends) / 2 * 5.7574e4
        return kg + lift * 0.435e-3 / 60 * mean_carbon / 1000

    reactive, mesh = refilled(6525.4, 78.09, 87.84), refilled(6222.1, 77.61, 80.36)
    _, as_it_stands, kg, saving, published = by_controller(paper.tables[1])["mesh-mpc"]
    assert (as_it_stands, published) == pytest.approx((4.65, 12), abs=0.01)
    assert kg == pytest.approx(mesh, abs=0.2)
    assert saving == pytest.approx(100 * (1 - mesh / reactive), abs=0.01)
    assert "12% lower emissions. We find 4.6%" in paper.differences[1]


def test_the_flows_of_figure_4_balance(paper):
    assert list(paper.figures) == ["figure-4", "figure-5", "figure-6"]
    for axes in paper.figures["figure-4"].axes[-2:]:
        flow = {line.get_label(): line.get_ydata() for line in axes.lines}
        stored = flow["into tank 1"] + flow["into tank 2"]
        np.testing.assert_allclose(flow["intake"], flow["demand"] + stored)
        np.testing.assert_allclose(flow["treatment"], flow["demand"] + flow["into tank 2"])
