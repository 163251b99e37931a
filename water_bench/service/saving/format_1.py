"""The migration of a memory file from format 1, which release 0.2.0 wrote, to format 2.

Format 1 has an outline of every attribute of the controller's objects, under their classes' module
paths, and a table of the leaves that had changed. The names here are those of 0.2.0, for good.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from baselines.options import canonical_options
from baselines.pid.windup import EXPECTED
from water_bench.scoring.policy_names import split_options
from water_bench.service.saving import record
from water_bench.service.saving.codec import UNCHANGED
from water_bench.service.saving.identity import EXPORTED_AGENT
from water_bench.service.saving.record import POLICY, PlantIdentity, PolicyIdentity, Stored
from water_bench.state.snapshot import DECLARED, MAPPINGS, Branch
from water_bench.state.user_objects import new_record
from water_envs.memory import declared_memory

_PARTS = ("progress", "readings", "clock", "forecasts", "terminal_inputs", POLICY, "safety")
_PACKAGES = ("water_envs", "baselines", "agents", "water_bench")
_IN_ANY_CLASS = "_rows _memory _memories solver_failures observed"
_AGENT = "rules _calls _held"
_REMEMBERED = {
    "agents.agent:Agent": _AGENT,
    "agents.recurrent:RecurrentAgent": _AGENT,
    "agents.models:LiveModel": f"{_AGENT} model _state _starting",
    "agents.residual:Residual": "_law",
    "agents.rules:FrameStack": "_stack",
    "baselines.mpc.disturbances:Overlaid": "_usual _own",
    "baselines.mpc.sinusoid:SinusoidFilter": "_mean _covariance _score",
    "baselines.mpc.trend:Trend": "_level _slope _errors _due _count",
    "baselines.mpc.tuned:_Memory": (
        "disturbances command arrived pending estimate disturbance plan expected age"
    ),
    "baselines.nitrification.shocks:ShockForecast": "_shocks _count _as_expected _now",
    "baselines.safety.filter:SafetyFilter": "interventions policy",
    "baselines.surge_tank.forecasting:StormWatch": "_rise",
    "baselines.surge_tank.predictive:InflowModel": "_filter",
    "water_bench.policies:Adapted": "original",
    "water_bench.service.controller:_Progress": "positions taken_over_at steps policy_state",
    "water_bench.service.outlook:Clock": "count time",
    "water_bench.service.outlook:Forecasts": "_own _told _given _issue",
    "water_bench.service.readings:Readings": "good held",
    "water_bench.service.settlement:Settlement": "_values _samples",
    "water_envs.core.rules:Features": "_averages",
    "water_envs.forecasts.online:OnlineForecast": "_ticks _sums _counts",
}
"""The attributes that were memory. Each one's tag is its name without the underscore."""
_ADDED_SINCE = {
    "baselines.mpc.forecasting:Cautious": ("watches", "issued"),
    "baselines.mpc.tuned:_Memory": ("steps", "parameters", "settings"),
    "baselines.surge_tank.forecasting:StormWatch": ("watches", "issued", "wetness"),
}
"""The tags of what is now remembered besides, which starts as in a new controller."""
_RECORD_TAGS = {
    "baselines.mpc.dmc:_Memory": "dmc",
    "baselines.mpc.estimators:Estimate": "estimate",
    "baselines.nitrification.shocks:_Shock": "shock",
    "baselines.safety.filter:_Row": "filter plan",
}
_SHIPPED_AGENTS = """
0039b2 059031 05aed1 06b738 06d416 0726a7 07384d 074386 07aab9 08747a 0b3acb 0da51a 150927
17f123 1c7234 22f238 261f33 268050 26bc8d 26c64f 276911 289cff 294a1d 2a19f1 2ad9e0 2bc05c
2bf578 3300f9 3597db 37a0f3 3a444c 3ac86f 3c1af1 3d6f5d 3d7716 3f30be 4060e0 46a46c 4787e6
47fec0 4a22d2 4c84ac 4d06cc 4e668a 4f0911 531d57 566d22 568e62 56953b 58dc3a 5a39d1 5a698c
5e7bf2 62dee7 64e3b7 664370 66589a 6b9c14 6e8867 6f0e0e 73eb98 7526d3 765fae 77c1e6 792e52
7965e8 7d6620 7df13d 824ca6 825fc1 84506f 84c495 851a21 8647ba 871315 877b4b 882946 89a14e
89d0e6 8ba942 91b85c 920bcf 9412f5 94f134 95bdf6 97e63f 9b7b06 9ca7bb 9dba91 9def11 9f045f
a2e4d0 a645ff a74d12 a7e717 a97e72 b0f7d0 b3a469 b52e6d b63203 b63546 b6cc49 b6f1e6 b7741b
b783c0 b7b383 b97aac bc2491 bc878a bf7244 c56c7d c9b749 cc280d cd5186 cdcd36 ce0e42 ce1fd2
d31c72 d3bb0e d50a5e d57a0b d6660f d86d5c d9b595 daec60 dff43e e00f0a e2ba71 e31311 e45439
e86dc6 ebc2df ed49dd ed82eb ee4d87 ef6f21 efedf6 f20c41 f21f13 f3c402 f54dcf f75b32 f9a7cb
fbaf24 fe7a53
"""
"""How the digests of 0.2.0's agents start. Format 1 has none to tell if one was trained again."""


@dataclass(frozen=True)
class Record:
    identity: dict[str, Any]
    outline: dict[str, list[tuple[int, Any]]]
    plain: dict[str, Any]
    arrays: dict[str, tuple[str, str]]
    """By a leaf's path: the file's entry that holds it, and its type."""


@dataclass(frozen=True)
class Present:
    """The controller that restores the file. It stands in for what format 1 did not record."""

    plant: PlantIdentity
    policy: PolicyIdentity
    blank: Mapping[str, Any]


def upgraded(old: Record, arrays: dict[str, Any], present: Present) -> record.Record:
    """The record in format 2. Entries that it needs are added to `arrays`."""
    outlines = dict(zip(_PARTS, (outline for _, outline in old.outline["list"]), strict=True))
    if _class_of(outlines[POLICY]) == "water_bench.policies:Adapted":
        outlines[POLICY] = dict(outlines[POLICY]["object"])["original"]
    safe = not isinstance(outlines["safety"], str)
    if safe:  # The filter held a second copy of the policy's memory.
        attributes = [[n, item] for n, item in outlines["safety"]["object"] if n != "policy"]
        outlines["safety"] = {**outlines["safety"], "object": [*attributes, ["policy", ""]]}
    translate = _Translation(old, arrays).stored
    plant = PlantIdentity(
        present.plant.name and old.identity["plant"],
        old.identity["parameters"],
        old.identity["list of observations"],
    )
    return record.Record(
        record.FORMAT,
        plant,
        replace(_policy(old.identity["policy"], present), safe=safe, version=1),
        dict.fromkeys(present.blank, UNCHANGED)
        | {part: translate(outline, present.blank[part]) for part, outline in outlines.items()},
    )


def _policy(text: str, present: Present) -> PolicyIdentity:
    now, blank = present.policy, present.blank[POLICY]
    if text == type(blank.source if isinstance(blank, Branch) else blank).__name__:
        return now  # An object or a folder was known by its class alone.
    name, options = split_options(text)
    own = {n: value for n, value in options.items() if n != "safe" and not n.startswith("budget_")}
    shipped = now.digest is not None and now.name != EXPORTED_AGENT and ":" not in name
    retrained = shipped and str(now.digest)[:6] not in _SHIPPED_AGENTS.split()
    digest = None if retrained else now.digest
    return replace(now, name=name, options=canonical_options(own), digest=digest)


def _class_of(outline: Any) -> str | None:
    return None if isinstance(outline, str) else outline.get("class")


def _item(blank: Any, key: Any) -> Any:
    return blank.items.get(key) if isinstance(blank, Branch) else None


class _Translation:
    """Turns an outline and its leaves into stored values, alongside the present blank tree."""

    def __init__(self, old: Record, arrays: dict[str, Any]) -> None:
        self._old, self._arrays = old, arrays

    def stored(self, outline: Any, blank: Any) -> Stored:
        if isinstance(outline, str):
            return self._leaf(outline)
        kind, items = next(iter(outline.items()))
        if kind == "time":
            return {"kind": kind, "detail": [items, outline["zone"]]}
        if kind == "matrix":
            saved = self._old.arrays.get(items)
            return {"kind": kind, "detail": saved[0]} if saved else UNCHANGED
        if kind == "object":
            ours = outline["class"].partition(".")[0] in _PACKAGES
            return (self._ours if ours else self._users)(outline["class"], dict(items), blank)
        if kind == "dict" and isinstance(blank, Branch) and blank.kind in (*MAPPINGS, "other dict"):
            kind = blank.kind  # Format 1 took every kind of dictionary for a plain one.
        detail = "Generator" if kind == "generator" else outline.get("longest")
        return self._branch(kind, dict(items), blank, detail)

    def _branch(self, kind: str, items: dict[Any, Any], blank: Any, detail: Any = None) -> Any:
        inner = [[key, self.stored(item, _item(blank, key))] for key, item in items.items()]
        # Format 1 kept no requests to check the actuators by, and no estimates of the filter's.
        for key in blank.items if isinstance(blank, Branch) else ():
            if key not in items and str(key).endswith(EXPECTED):
                self._arrays["unknown"] = np.full(1, np.nan)
                inner.append([key, {"kind": "array", "detail": "unknown"}])
            elif key not in items and detail == "filter plan":
                inner.append([key, UNCHANGED])
        return {"kind": kind, "items": inner, "detail": detail}

    def _leaf(self, path: str) -> Stored:
        if path not in self._old.arrays:
            return self._old.plain.get(path, UNCHANGED)
        entry, kind = self._old.arrays[path]
        if kind == "float":
            return {"kind": kind, "detail": repr(float(self._arrays[entry]))}
        return {"kind": "array" if kind == "ndarray" else "scalar", "detail": entry}

    def _ours(self, name: str, attributes: dict[str, Any], blank: Any) -> Stored:
        if name == "baselines.steering:SteeredLaw":
            return self._offset_law(attributes, blank)
        if name in _RECORD_TAGS:
            return self._branch("declared", attributes, blank, _RECORD_TAGS[name])
        remembered = f"{_IN_ANY_CLASS} {_REMEMBERED.get(name, '')}".split()
        tagged = {n.lstrip("_"): item for n, item in attributes.items() if n in remembered}
        tagged |= dict.fromkeys(_ADDED_SINCE.get(name, ()), "")
        return self._branch("declared", tagged, blank) if tagged else UNCHANGED

    def _offset_law(self, attributes: dict[str, Any], blank: Any) -> Stored:
        """Its memory was the first rows of a buffer of inputs."""
        if (saved := self._old.arrays.get(attributes["_inputs"])) is None:
            return UNCHANGED
        kept = len(attributes["_remembered"]["list"])
        requests = sum(name.endswith(EXPECTED) for name in blank.source.memory_names)
        rows = [self._arrays[saved[0]][:kept], np.full((requests, 1), np.nan)]
        self._arrays[entry := f"{saved[0]}_memory"] = np.vstack(rows)
        memory, starting = {"kind": "array", "detail": entry}, self._leaf(attributes["_fresh"])
        return {"kind": "declared", "items": [["memory", memory], ["starting", starting]]}

    def _users(self, name: str, attributes: dict[str, Any], blank: Any) -> Stored:
        like = blank.source if isinstance(blank, Branch) else new_record(name)
        names = declared_memory(type(like))
        tagged = {tag: attributes.pop(n) for tag, n in names.items() if n in attributes}
        kind = "named tuple" if isinstance(like, tuple) else "object"
        stored = self._branch(kind, attributes, blank, name)
        if names:
            declared = self._branch("declared", tagged, _item(blank, DECLARED))
            stored["items"].append([DECLARED, declared])
        return stored
