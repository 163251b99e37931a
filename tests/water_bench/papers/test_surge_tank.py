import numpy as np
import pytest

from water_bench import evaluate
from water_bench.papers import reproduce

# From a separate implementation: level IAE, outflow IAE, outflow variation and episode cost.
REFERENCE = {
    ("PIPP", 1): (16.20, 1.69, 5.53, 41.6),
    ("PIPP", 3): (19.17, 3.29, 28.4, 44.7),
    ("PIPP", 4): (17.48, 2.57, 29.4, 42.6),
    ("MPC, weight 130", 1): (0.53, 0.43, 6.34, 1.33),
    ("MPC, weight 130", 3): (4.91, 7.68, 78.2, 7.74),
    ("MPC, weight 130", 4): (3.24, 4.55, 89.0, 7.95),
    ("MPC, weight 3900", 1): (3.31, 1.20, 6.86),
    ("MPC, weight 3900", 3): (8.70, 4.11, 37.4),
    ("MPC, weight 3900", 4): (5.76, 2.45, 35.0),
}


def test_the_tables_match_a_separate_implementation():
    result = reproduce("SurgeTank-v0")
    for (column, case), expected in REFERENCE.items():
        actual = [table.records()[case - 1][column] for table in result.tables]
        assert actual[: len(expected)] == pytest.approx(expected, rel=0.02), (column, case)
    deviations = result.tables[1].records()
    assert [r["inflow"] for r in deviations] == pytest.approx([0, 0, 6.37, 6.35], rel=0.005)
    assert list(result.figures) == [f"figure-{n}" for n in (2, 3, 5, 6, 7, 8, 9)]
    assert any("3900 is inferred" in difference for difference in result.differences)


@pytest.mark.slow
def test_the_noisy_case_matches_on_average():
    episodes = evaluate("SurgeTank-v0", "pipp", 20, scenario="paper-2").episodes
    level, outflow, variation, _ = np.mean([list(e.metrics.values()) for e in episodes], axis=0)
    assert (level, outflow) == pytest.approx((16.3, 2.25), rel=0.02)
    assert 119 * 0.98 <= variation <= 126 * 1.02  # The reference varies so with its seed.
