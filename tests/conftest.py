import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def real_file():
    """Find a file of other people's data, which the project does not ship, or skip the test."""
    folder = Path(os.environ.get("WATER_ENVS_DATA", Path(__file__).parents[2] / "shared" / "data"))

    def find(name):
        if not (folder / name).exists():
            pytest.skip(f"{name} is absent; set WATER_ENVS_DATA to its folder")
        return folder / name

    return find
