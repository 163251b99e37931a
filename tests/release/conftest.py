"""Differences that would hide all others are undone, so that the rest is still held to the bit."""

from dataclasses import replace

import pytest

from released_differences import unexplained
from water_envs.treatment_plant.tariff import TariffPlant


@pytest.fixture(autouse=True)
def prices_drawn_as_released(monkeypatch):
    if not unexplained(["TariffPlant-v0 draws other windows"]):
        own = TariffPlant.own_data["price"]
        any_weekday = replace(own, file=replace(own.file, first_weekday=None))
        monkeypatch.setitem(TariffPlant.own_data, "price", any_weekday)
