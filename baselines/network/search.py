"""Searching for a cheap schedule: a table of 0 and 1, with a row for each hour."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from baselines.network.costs import Outlook, TwinCosts
from water_envs.plant.signals import Array

Mask = NDArray[np.bool_]

_ALL_CHOICES_UP_TO = 4
"""With more links than this, a beam tries only some of their combinations in each hour."""
_DOUBLE_SWITCHES = 6
_LEVEL_CELLS = 25
"""A beam keeps one of the schedules whose tanks are all in the same of this many parts."""
_CHANGES = 192
_COMBINED, _COMBINATIONS = 16, 56
_ONE_HOUR_SHARE = 0.55
_EDGE_PREFERENCE = 1.5
"""The logarithm of how much likelier a change is to start where a link already switches."""


def beam_search(
    costs: TwinCosts, outlook: Outlook, guess: Array, width: int, generator: np.random.Generator
) -> Array:
    """Extend the `width` cheapest schedules an hour at a time, and give the best.

    Their costs so far are comparable, since each hour is charged for the change in stored water.
    """
    levels, last, spent = outlook.levels, outlook.previous, np.zeros(1)
    schedules = np.empty((0, len(last), 1))
    hashing = generator.random(len(levels) + len(last))
    hours = guess, outlook.disturbances, costs.conditions(outlook.disturbances), outlook.offsets
    for guessed, disturbances, conditions, offsets in zip(*hours, strict=True):
        actions = _choices(last, guessed, generator)
        parents = np.tile(np.arange(len(spent)), actions.shape[1] // len(spent))
        before = levels[:, parents]
        results = costs.twin.step(before, actions, conditions, offsets)
        hour = costs.of_hours(before, actions, results, last[:, parents], disturbances)
        spent, levels = spent[parents] + hour, results[: len(levels)]
        order = spent.argsort()
        cells = hashing @ np.vstack([np.floor(levels / costs.level_ranges * _LEVEL_CELLS), actions])
        kept = order[np.sort(np.unique(cells[order].round(9), return_index=True)[1])[:width]]
        levels, last, spent = levels[:, kept], actions[:, kept], spent[kept]
        schedules = np.concatenate([schedules[..., parents[kept]], last[None]])
    return schedules[..., 0]


def _choices(last: Array, guessed: Array, generator: np.random.Generator) -> Array:
    """The actions to try: for each choice in turn, a column for each column of `last`."""
    links, rows = last.shape
    if links <= _ALL_CHOICES_UP_TO:
        return np.repeat(np.array(list(product((0.0, 1.0), repeat=links))).T, rows, axis=1)
    one = np.eye(links)
    two = one[:, generator.integers(links, size=(2, _DOUBLE_SWITCHES))].max(axis=1)
    switches = np.hstack([np.zeros((links, 1)), one, two])
    near = np.abs(last[:, None] - switches[..., None]).reshape(links, -1)
    return np.hstack([near, np.tile(guessed[:, None], rows), np.zeros_like(last)])


def local_search(
    costs: TwinCosts, outlook: Outlook, starts: list[Array], rounds: int,
    generator: np.random.Generator,
) -> Array:  # fmt: skip
    """Improve the best of some schedules. Each round tries many changes, and combines the gains."""
    schedule = starts[0]
    if len(starts) > 1:
        schedule = starts[costs.of_schedules(outlook, np.stack(starts, axis=-1)).argmin()]
    for _ in range(rounds):
        now = schedule[..., None] > 0
        flips = _changed(schedule > 0, generator) ^ now
        flips[..., 0] = False
        totals = costs.of_schedules(outlook, now ^ flips)
        if len(gains := totals.argsort()[: min(np.sum(totals < totals[0]), _COMBINED)]):
            together = now ^ _combinations(flips[..., gains], generator)
            best = costs.of_schedules(outlook, together).argmin() if len(gains) > 1 else 0
            schedule = together[..., best].astype(float)
    return schedule


def _combinations(flips: Mask, generator: np.random.Generator) -> Mask:
    """Unions of some changes, which come best first: the first few, and then random choices."""
    count = flips.shape[-1]
    chosen = generator.random((count, _COMBINATIONS)) < generator.uniform(0.1, 0.6, _COMBINATIONS)
    firsts = np.triu(np.ones((count, min(count, 8)), bool))
    return flips.astype(np.float32) @ np.hstack([firsts, chosen]) > 0


def _changed(schedule: Mask, generator: np.random.Generator) -> Mask:
    """Copies in which a link is switched for a block of hours.

    In most, an equal block is switched the other way, so that running hours move to another time
    or another link.
    """
    (hours, links), each = schedule.shape, np.arange(_CHANGES)
    switches = np.diff(schedule, axis=0)
    edges = np.pad(switches, ((1, 0), (0, 0)), constant_values=True)
    edges[:-1] |= switches
    lengths = generator.geometric(_ONE_HOUR_SHARE, _CHANGES)
    moves, elsewhere, at_once = generator.random((3, _CHANGES)) < [[0.65], [0.35], [0.5]]

    def block(link: np.ndarray, allowed: Mask | bool) -> tuple[NDArray[np.intp], Mask]:
        """A random allowed hour for each copy, and a mask of a block that starts or ends there."""
        odds = _EDGE_PREFERENCE * edges[:, link] + generator.gumbel(size=(hours, _CHANGES))
        hour = np.where(allowed, odds, -np.inf).argmax(axis=0)
        along = (np.arange(hours)[:, None] - hour) * generator.choice((-1, 1), _CHANGES)
        return hour, (along >= 0) & (along < lengths)

    link, other = generator.integers(links, size=(2, _CHANGES))
    other = np.where(elsewhere, other, link)
    hour, first = block(link, True)
    was = schedule[hour, link]
    second = np.where(at_once & (other != link), first, block(other, schedule[:, other] != was)[1])
    copies = np.repeat(schedule[..., None], _CHANGES, axis=-1)
    copies[:, link, each] = np.where(first, ~was, schedule[:, link])
    copies[:, other, each] = np.where(second & moves, was, copies[:, other, each])
    return copies
