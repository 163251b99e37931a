"""The nodes, links and demands that a network is made of.

Pressures are heads above one datum, in psi. Any number may be a CasADi SX scalar instead.
"""

from dataclasses import dataclass, field
from typing import ClassVar

from water_envs.errors import InputError
from water_envs.hydraulics.ranges import FINITE, FRACTION, NOT_NEGATIVE, POSITIVE, Range, is_symbol
from water_envs.plant.signals import Scalar


@dataclass(frozen=True, eq=False)
class Part:
    name: str

    ranges: ClassVar[dict[str, Range]] = {}
    setting: ClassVar[str | None] = None
    """The field that is given at each step, under the part's name, if it is left as None."""
    optional: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"A {type(self).__name__} needs a name first, not {self.name!r}.")
        for quantity, valid in self.ranges.items():
            value = getattr(self, quantity)
            if value is not None or quantity not in (self.setting, *self.optional):
                checked = valid.check(f"The {quantity} of {self.name!r}", value)
                object.__setattr__(self, quantity, checked)


@dataclass(frozen=True, eq=False)
class Junction(Part):
    """A node that stores nothing: what flows in flows out, fully mixed.

    Attributes:
        name: Its name, which no other part may have.
    """


@dataclass(frozen=True, eq=False)
class Reservoir(Part):
    """A node of fixed pressure and chlorine, whatever it gives or takes.

    Attributes:
        name: Its name, which no other part may have.
        pressure: In psi.
        chlorine: In mg/gal.
    """

    pressure: Scalar = 0.0
    chlorine: Scalar = 0.0

    ranges: ClassVar = {"pressure": FINITE, "chlorine": NOT_NEGATIVE}


@dataclass(frozen=True, eq=False)
class Tank(Part):
    """A node that holds `capacitance` × (pressure − `floor`) of fully mixed water.

    Attributes:
        name: Its name, which no other part may have.
        capacitance: In gal/psi.
        floor: Its pressure when empty, in psi.
        top: The pressure above which it spills, in psi.
        heel: The depth (psi) that the non-return valve which drains it leaves in it.
        decay: The fraction of its chlorine that decays each minute.
    """

    capacitance: Scalar
    floor: Scalar = field(default=0.0, kw_only=True)
    top: Scalar | None = field(default=None, kw_only=True)
    heel: Scalar | None = field(default=None, kw_only=True)
    decay: Scalar = field(default=0.0, kw_only=True)

    ranges: ClassVar = {
        "capacitance": POSITIVE,
        "floor": FINITE,
        "top": FINITE,
        "heel": NOT_NEGATIVE,
        "decay": NOT_NEGATIVE,
    }
    optional: ClassVar = ("top", "heel")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.top is not None:
            room = self.top - self.floor - (0.0 if self.heel is None else self.heel)
            if not is_symbol(room) and room <= 0:
                raise InputError(f"The top of {self.name!r} must be above its floor and heel.")


@dataclass(frozen=True, eq=False)
class Demand(Part):
    """Draws water from a node, whatever its pressure.

    Attributes:
        name: Its name, which no other part may have.
        node: The name of that node.
        flow: In GPM. If it is left out, it is given at each step.
    """

    node: str
    flow: Scalar | None = None

    ranges: ClassVar = {"flow": NOT_NEGATIVE}
    setting: ClassVar = "flow"


@dataclass(frozen=True, eq=False)
class Link(Part):
    """Flow is positive from `start` to `end`. Water leaves with the chlorine `dose`, if given."""

    start: str
    end: str
    dose: Scalar | None = field(default=None, kw_only=True)

    optional: ClassVar = ("dose",)

    @property
    def one_way(self) -> bool:
        return False


@dataclass(frozen=True, eq=False)
class Pipe(Link):
    """A pipe or a filter: flow = pressure drop / `resistance`.

    Attributes:
        name: Its name, which no other part may have.
        start: The name of the node from which positive flow comes.
        end: The name of the node to which it goes.
        dose: The chlorine (mg/gal) with which water leaves it. By default, what came in.
        resistance: In psi/GPM.
    """

    resistance: Scalar

    ranges: ClassVar = {"resistance": POSITIVE, "dose": NOT_NEGATIVE}


@dataclass(frozen=True, eq=False)
class Valve(Link):
    """Flow = `opening` × pressure drop / `resistance`.

    Attributes:
        name: Its name, which no other part may have.
        start: The name of the node from which positive flow comes.
        end: The name of the node to which it goes.
        dose: The chlorine (mg/gal) with which water leaves it. By default, what came in.
        resistance: In psi/GPM, when fully open.
        opening: From 0 to 1. If it is left out, it is given at each step.
        non_return: Whether it shuts against flow from its end to its start.
    """

    resistance: Scalar
    opening: Scalar | None = None
    non_return: bool = field(default=False, kw_only=True)

    ranges: ClassVar = {"resistance": POSITIVE, "opening": FRACTION, "dose": NOT_NEGATIVE}
    setting: ClassVar = "opening"

    @property
    def one_way(self) -> bool:
        return self.non_return


@dataclass(frozen=True, eq=False)
class PressurePump(Link):
    """Holds its end at a pressure above its start, whatever the flow.

    Attributes:
        name: Its name, which no other part may have.
        start: The name of the node from which positive flow comes.
        end: The name of the node to which it goes.
        dose: The chlorine (mg/gal) with which water leaves it. By default, what came in.
        rise: That difference, in psi. If it is left out, it is given at each step.
    """

    rise: Scalar | None = None

    ranges: ClassVar = {"rise": FINITE, "dose": NOT_NEGATIVE}
    setting: ClassVar = "rise"


@dataclass(frozen=True, eq=False)
class FlowPump(Link):
    """Moves water from its start to its end, whatever the pressures.

    Attributes:
        name: Its name, which no other part may have.
        start: The name of the node from which positive flow comes.
        end: The name of the node to which it goes.
        dose: The chlorine (mg/gal) with which water leaves it. By default, what came in.
        flow: In GPM. If it is left out, it is given at each step.
    """

    flow: Scalar | None = None

    ranges: ClassVar = {"flow": NOT_NEGATIVE, "dose": NOT_NEGATIVE}
    setting: ClassVar = "flow"

    @property
    def one_way(self) -> bool:
        return True
