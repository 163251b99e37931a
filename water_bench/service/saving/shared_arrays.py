"""Arrays of a memory that share their numbers, as two names for one array or as views of one."""

from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds

from water_bench.service.saving.record import View
from water_bench.state.snapshot import Branch, Place, leaves, nodes


def shared_arrays(tree: Any, blank: Any) -> list[list[View]]:
    """The groups of arrays that overlap. A group that the policy started with is left out."""
    numbers = {place: number for number, place in enumerate(leaves(tree))}
    now, first = _originals(tree), _originals(blank)
    spans = sorted((*byte_bounds(x), numbers[place], place) for place, x in now.items() if x.size)
    groups: list[list[tuple[int, int, int, Place]]] = []
    reached = 0
    for span in spans:
        if span[0] >= reached:
            groups.append([])
        groups[-1].append(span)
        reached = max(reached, span[1])
    return [
        [View(n, now[p].ctypes.data - group[0][0], list(now[p].strides)) for *_, n, p in group]
        for group in groups
        if len(group) > 1 and not all(now[place] is first.get(place) for *_, place in group)
    ]


def shared_again(tree: Any, groups: list[list[View]]) -> dict[Place, Any]:
    """New arrays for some of a tree's places, which overlap as the groups say."""
    held, arrays = list(leaves(tree).items()), {}
    for group in groups:
        size = max(_end(view, held[view.leaf][1]) for view in group)
        buffer, made = np.zeros(size, np.uint8), dict[Any, Any]()
        for view in group:
            place, leaf = held[view.leaf]
            form = (leaf.shape, leaf.dtype, view.offset, *view.strides)
            if form not in made:
                made[form] = np.ndarray(leaf.shape, leaf.dtype, buffer, view.offset, view.strides)
            arrays[place] = made[form]
            arrays[place][...] = leaf
    return arrays


def shared_bytes(tree: Any, groups: list[list[View]]) -> int:
    held = list(leaves(tree).values())
    return sum(max(_end(view, held[view.leaf]) for view in group) for group in groups)


def _end(view: View, leaf: Any) -> int:
    reaches = (max(0, (n - 1) * stride) for n, stride in zip(leaf.shape, view.strides, strict=True))
    return view.offset + sum(reaches) + leaf.itemsize


def _originals(tree: Any) -> dict[Place, Any]:
    branches = ((place, node) for place, node in nodes(tree) if isinstance(node, Branch))
    return {(*place, key): x for place, node in branches for key, x in node.originals.items()}
