from dataclasses import dataclass, field
from typing import Annotated

import pytest

from water_envs import InputError
from water_envs.schemas import (
    Constraints,
    Flag,
    Number,
    OptionalEntries,
    Table,
    number,
    one_of,
    validated,
)


@dataclass(frozen=True)
class Pump(Table):
    flow: Number
    stages: Annotated[int, number(whole=True, at_least=1)] = 1
    running: Flag = True


@dataclass(frozen=True)
class Station(Table):
    name: str = ""
    mode: Annotated[str, one_of(("duty", "standby"))] = "duty"
    pumps: dict[str, Pump] = field(default_factory=dict)
    alarms: Annotated[tuple[Number, ...], Constraints(max_length=2)] = ()
    tuning: Annotated[dict, OptionalEntries({"gain": Number})] = field(default_factory=dict)


def test_content_becomes_its_schema():
    content = {"pumps": {"a": {"flow": 2, "stages": 3.0}}, "alarms": [1], "tuning": {"gain": 2}}
    station = validated(Station, content)
    assert station == Station(pumps={"a": Pump(2, 3)}, alarms=(1,), tuning={"gain": 2})
    assert [type(station.pumps["a"].flow), type(station.pumps["a"].stages)] == [float, int]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ([], "the file must be a table"),
        ({"pump": {}}, "Did you mean 'pumps'. Choose from: name, mode, pumps"),
        ({"pumps": {"a": {"flwo": 1}}}, "Unknown entry in pumps.a: 'flwo'. Did you mean 'flow'"),
        ({"pumps": {"a": {}}}, "The entry pumps.a.flow is missing. Add it"),
        ({"pumps": {"a": 3}}, r"pumps.a must be a table, not 3. .*\[pumps.a\]"),
        ({"pumps": {"a": {"flow": True}}}, "pumps.a.flow must be one finite number"),
        ({"pumps": {"a": {"flow": "1"}}}, "without quotes"),
        ({"pumps": {"a": {"flow": 1, "running": "no"}}}, "running must be true or false"),
        ({"name": 3}, "name must be text in quotes, not 3"),
        ({"mode": "dutty"}, "Unknown mode 'dutty'. Did you mean 'duty'"),
        ({"mode": ["duty"]}, "Unknown mode"),
        ({"alarms": "12"}, "alarms must be a list"),
        ({"alarms": [1, 10**400]}, r"alarms\[1\] must be one finite number"),
        ({"alarms": [1, 2, 3]}, "alarms has 3 items, and the limit is 2"),
        ({"tuning": {"gian": 1}}, "Unknown entry in tuning: 'gian'. Did you mean 'gain'"),
        ({"tuning": {"gain": float("nan")}}, "tuning.gain must be one finite number"),
    ],
)
def test_a_fault_is_named_with_its_entry(content, message):
    with pytest.raises(InputError, match=message):
        validated(Station, content)


def test_a_remedy_replaces_the_advice_to_edit():
    with pytest.raises(InputError, match=r"^The entry flow is missing\. Save it again\.$"):
        validated(Pump, {}, remedy="Save it again.")
