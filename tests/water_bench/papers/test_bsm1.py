import pytest

from water_bench import papers

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def tables():
    """By title and row: the published value and ours."""
    return {
        table.title: {
            name: (float(published), float(ours)) for name, published, ours, _ in table.rows
        }
        for table in papers.reproduce("Bsm1-v0").tables
    }


@pytest.mark.parametrize(("policy", "nitrifiers"), [("open-loop", 149.7971), ("pi", 154.163)])
def test_the_steady_states_match_to_four_digits(tables, policy, nitrifiers):
    rows = tables[f"Steady state, {policy} (g/m³)"]
    assert rows["xba_5"][1] == pytest.approx(nitrifiers, rel=1e-4)
    for name, (published, ours) in rows.items():
        assert ours == pytest.approx(published, rel=1e-4), name


@pytest.mark.parametrize(
    ("policy", "eqi", "oci"), [("open-loop", 6690.11, 16148.0), ("pi", 6123.02, 16382.4)]
)
def test_the_dry_weather_indices_are_within_half_a_percent(tables, policy, eqi, oci):
    rows = tables[f"Dry weather, {policy}: the last week"]
    assert (rows["eqi"][1], rows["oci"][1]) == pytest.approx((eqi, oci), rel=0.005)
    for name, (published, ours) in rows.items():
        assert ours == pytest.approx(published, rel=0.02), name
