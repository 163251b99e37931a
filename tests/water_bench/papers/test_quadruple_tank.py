import numpy as np
import pytest

from water_bench.papers import reproduce
from water_bench.papers.quadruple_tank import least_mape_2

ENV = "QuadrupleTank-v0"


@pytest.fixture(scope="module")
def result():
    return reproduce(ENV)


@pytest.mark.parametrize(("table", "last"), [(0, 0.0312), (1, 0.0559)])
@pytest.mark.slow
def test_tables_3_and_4(result, table, last):
    rows = result.tables[table].records()
    physical = [row["physical"] for row in rows]
    assert len(rows) == 10
    # The paper misprints the last coefficient of each table.
    printed = [row["paper: physical"] for row in rows[:-1]]
    assert physical == pytest.approx([*printed, last], abs=5.1e-5)
    assert [row["identified"] for row in rows] == pytest.approx(physical, abs=2e-5)
    assert [row["paper: identified"] for row in rows] == pytest.approx(physical, rel=0.007)


@pytest.mark.slow
def test_the_validation_error_is_within_the_papers(result):
    assert max(max(row[2:]) for row in result.tables[2].rows) <= 0.02


@pytest.mark.parametrize(
    ("label", "mape", "cost"),
    [
        ("NMPC", [0.55, 0.68, 3.58, 2.92], 2742),
        ("SLMPC", [0.55, 0.68, 3.58, 2.92], 2742),
        ("LMPC", [0.55, 0.68, 3.58, 2.94], 2744),
    ],
)
@pytest.mark.slow
def test_table_7_keeps_its_reference_values(result, label, mape, cost):
    column = {row["measure"]: row[label] for row in result.tables[3].records()}
    assert list(column.values())[:4] == pytest.approx(mape, abs=0.005)
    assert column["episode cost"] == pytest.approx(cost, abs=0.5)
    assert column["solver failures"] == 0


def test_the_floor_under_the_error_of_level_2():
    """The integral of the error over Torricelli's fall from 14 to 10 cm, in closed form."""
    drain = 0.057 * np.sqrt(2 * 981) / 32
    area = 2 / drain * ((14**1.5 - 10**1.5) / 3 - 10 * (14**0.5 - 10**0.5))
    assert least_mape_2(ENV) == pytest.approx(100 * area / 10 / 1200, rel=0.01)


@pytest.mark.slow
def test_figures_6_to_10_and_the_differences(result):
    assert list(result.figures) == [f"figure-{number}" for number in range(6, 11)]
    assert [len(figure.axes) for figure in result.figures.values()] == [6, 4, 2, 1, 1]
    assert "finds exactly the ten true terms" in result.differences[0]
    assert "Table 7 does not reproduce" in result.differences[2]
