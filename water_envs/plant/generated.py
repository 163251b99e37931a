"""Classes that are made at run time, such as a plant file's, and how they are pickled.

Pickle finds a class by its name, which a generated class lacks. So the class is pickled as the
call that made it, and another process makes it again.
"""

import copyreg
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from water_envs.plant.base import Plant

Factory = TypeVar("Factory", bound=Callable[..., type])


class Generated(type):
    """The metaclass of generated classes other than plants, since pickle has no hook for `type`."""


def class_factory(make: Factory) -> Factory:
    """Decorate a module's function that makes a subclass of `Plant`, or a `Generated` class.

    The same arguments then give the same class, and the class and its instances can be pickled.
    """

    @functools.cache
    @functools.wraps(make)
    def factory(*arguments: Any) -> type:
        made: Any = make(*arguments)
        made._factory_call = factory, arguments
        return cast(type, made)

    return cast(Factory, factory)


def _reduce(cls: type) -> Any:
    """The call that made a class, or else its name. A subclass does not inherit the call."""
    return vars(cls).get("_factory_call", cls.__qualname__)


copyreg.pickle(Generated, _reduce)
copyreg.pickle(type(Plant), _reduce)
