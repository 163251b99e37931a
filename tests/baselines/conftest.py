import pytest

QUICK_PLANT = "SurgeTank-v0"
_WHOLE_EPISODES = ("test_nothing_beats_the_oracle", "test_an_mpc_started_outside")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """What holds for every baseline stays quick by running the dear ones on one plant only."""
    for item in items:
        case = getattr(getattr(item, "callspec", None), "params", {})
        if item.path.name != "test_every_baseline.py" or case.get("env_id") in (None, QUICK_PLANT):
            continue
        dear = case.get("baseline", "").startswith(("tuned-mpc", "mppi", "sindy-"))
        if dear or item.name.startswith(_WHOLE_EPISODES):
            item.add_marker(pytest.mark.slow)
