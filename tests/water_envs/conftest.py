import pytest


def pytest_configure(config):
    config.addinivalue_line(
        "markers",
        'quick_only(*cases): a case is slow unless it has all the values in one such as "noisy 2"',
    )


def pytest_itemcollected(item):
    if marker := item.get_closest_marker("quick_only"):
        values = set(map(str, item.callspec.params.values()))
        if not any(set(case.split()) <= values for case in marker.args):
            item.add_marker(pytest.mark.slow)
