"""Offsets on a model's states, which stand for whatever the model lacks."""

from graphlib import TopologicalSorter

import casadi as ca

from water_envs.core.trace.step import column


def with_offsets(state: ca.SX, offsets: ca.SX, others: list[ca.SX]) -> list[ca.SX]:
    """The next state plus its offsets, then the `others` as worked out from that state.

    A cost that saw the state without its offset would leave a steady error of that size.
    """
    (named, *others), symbols, definitions = ca.shared([state, *others])
    symbols, definitions = _in_order(symbols, definitions)
    places = {symbol.element_hash(): k for k, symbol in enumerate(symbols)}
    following = []
    for entry, offset in zip(ca.vertsplit(named), ca.vertsplit(offsets), strict=True):
        if (place := places.pop(entry.element_hash(), None)) is None:
            following.append(entry + offset)
        else:
            definitions[place] = definitions[place] + offset
            following.append(entry)
    results = [column(following), *others]
    return ca.substitute_inplace(symbols, definitions, results, False)[1] if symbols else results


def _in_order(symbols: list[ca.SX], definitions: list[ca.SX]) -> tuple[list[ca.SX], list[ca.SX]]:
    """The definitions sorted so that each follows those it uses, which `shared` does not do."""
    places = {symbol.element_hash(): k for k, symbol in enumerate(symbols)}
    uses = {
        k: [places[used] for s in ca.symvar(definition) if (used := s.element_hash()) in places]
        for k, definition in enumerate(definitions)
    }
    order = list(TopologicalSorter(uses).static_order())
    return [symbols[k] for k in order], [definitions[k] for k in order]
