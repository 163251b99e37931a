import numpy as np
import pytest

from water_envs import hydraulics as h


def solve_directly(parts, tanks, settings, minutes):
    """One dense system, with an unknown for every pressure and flow, and an equation a part.

    The non-return valve is tried open, then held at whichever limit that broke.
    """
    index = {part.name: i for i, part in enumerate(parts)}
    matrix, right = np.zeros((len(parts), len(parts))), np.zeros(len(parts))
    for i, part in enumerate(parts):
        setting = part.setting and settings.get(part.name, getattr(part, part.setting))
        match part:
            case h.Junction():
                for j, other in enumerate(parts):
                    origin = getattr(other, "start", getattr(other, "node", None))
                    matrix[i, j] = (getattr(other, "end", None) == part.name) - (
                        origin == part.name
                    )
            case h.Reservoir() | h.Tank():
                matrix[i, i] = 1
                right[i] = tanks[part.name] if isinstance(part, h.Tank) else part.pressure
            case h.Demand() | h.FlowPump():
                matrix[i, i], right[i] = 1, setting
            case h.PressurePump():
                matrix[i, [index[part.end], index[part.start]]], right[i] = (1, -1), setting
            case h.Pipe() | h.Valve():
                opening = 1 if setting is None else setting
                columns = [i, index[part.start], index[part.end]]
                matrix[i, columns] = part.resistance, -opening, opening
    values = np.linalg.solve(matrix, right)
    for i, valve in enumerate(parts):
        if getattr(valve, "non_return", False):
            tank, most = parts[index[valve.start]], np.inf
            if getattr(tank, "heel", None) is not None:
                most = (tanks[tank.name] - tank.floor - tank.heel) * tank.capacitance / minutes
                most += sum(
                    values[index[p.name]] for p in parts if getattr(p, "end", 0) == tank.name
                )
            matrix[i], right[i] = np.eye(len(parts))[i], np.clip(values[i], 0, most)
            values = np.linalg.solve(matrix, right)
    return dict(zip(index, values, strict=True))


@pytest.fixture(scope="session")
def direct_solution():
    return solve_directly
