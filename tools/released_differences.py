"""Each deliberate difference from the releases' fixtures, with the changelog's step for it."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

CHANGELOG = " ".join((Path(__file__).parents[1] / "CHANGELOG.md").read_text("utf-8").split())


class Difference(NamedTuple):
    finding: str
    """A regular expression for what a test of the fixtures reports."""
    step: str
    """Words of the changelog's step."""


DIFFERENCES = [
    Difference(
        r"(SewageBasin|DistrictTank|TariffPlant)-v0 observations: \w+_forecast_\d+ has changed",
        "trained or tuned on forecasts from `history`",
    ),
    Difference(
        r"(Dataset\.(draw|forecasts|only|pinned|sites|starts|varied)|Draws\.unread|\w+\.rule_class"
        r"|Limit\.sides|Plant\.(check_step|margin_signals)|(Model|FeedbackLaw)\.stored"
        r"|Record\.(bridged|complete_rows|delayed|pieces|unbroken_steps|usual_step)"
        r"|(Demand|\w+Pump|Junction|Pipe|Reservoir|Tank|Valve)\.(one_way|optional|ranges|setting))"
        r" is gone",
        "used a member that only the generated reference showed",
    ),
    Difference(
        "train: scenario has another default|train --scenario has changed",
        "read the default of `scenario` from the signature of `agents.train`",
    ),
    Difference(
        r"(identify --((test-)?(states|inputs)|terms|delay|disturbances)|calibrate --sensors)"
        " has changed",
        "gave an option twice, and relied on the last one",
    ),
    Difference(
        "live: (patience|handover) has another default",
        "run a plant live, or export it, with steps longer than 6 minutes",
    ),
    Difference("TariffPlant-v0 draws other windows", "Their weekdays did not match"),
    Difference(
        "(bptt|ppo-rnn|ppo) on TariffPlant-v0 was trained again",
        "were trained again, without `elapsed`",
    ),
    Difference(
        "(bptt|ppo-rnn) on (SurgeTank|SewageBasin)-v0 was trained again",
        "were trained again, without `elapsed`",
    ),
    Difference(
        "mppi on .* acts otherwise", "compare costs or actions of `mppi` with those of 0.2.0"
    ),
    Difference(
        r"tuned-mpc on (SewageBasin-v0|\./plant\.toml) acts otherwise",
        "It now estimates parameters",
    ),
]


def unexplained(findings: Iterable[str]) -> list[str]:
    """The findings that are not deliberate, or whose step the changelog lacks."""
    explained = [each.finding for each in DIFFERENCES if each.step in CHANGELOG]
    return [f for f in findings if not any(re.fullmatch(pattern, f) for pattern in explained)]
