"""The variables outside an agent that its `act` can change: class attributes, globals and enclosed variables."""

import functools
import types
from collections.abc import Iterator
from typing import Any

from agents.protocols import Policy
from tl_bandit_lab.studies.user_code.origins import is_foreign, is_users, is_users_function, names_in

_DATA_MODULES = ("builtins", "collections", "itertools", "numpy")


class GlobalState:
    """Reads those variables into a dict, and writes them back from one."""

    def __init__(self, agent: Policy) -> None:
        self._classes = [cls for cls in type(agent).__mro__ if is_foreign(cls.__module__)]
        self._globals: list[tuple[dict[str, Any], str]] = []
        self._cells: list[types.CellType] = []
        for function in _called_by_act(agent):
            self._globals += [(function.__globals__, name) for name in names_in(function.__code__)]
            self._cells += function.__closure__ or ()
        self._globals = [(space, name) for space, name in self._globals if name in space]

    def read(self) -> dict[tuple[Any, ...], Any]:
        values: dict[tuple[object, ...], object] = {}
        for place, cls in enumerate(self._classes):
            values |= {("class", place, name): value for name, value in vars(cls).items() if name[:2] != "__"}
        values |= {("global", place): space.get(name) for place, (space, name) in enumerate(self._globals)}
        values |= {("cell", place): cell.cell_contents for place, cell in enumerate(self._cells) if _is_filled(cell)}
        return {key: value for key, value in values.items() if _is_data(value)}

    def write(self, values: dict[tuple[Any, ...], Any]) -> None:
        for kind, place, *name in self.read().keys() - values.keys():
            if kind == "class":  # `type(self).turn += 1` gives a subclass an attribute of its own
                delattr(self._classes[place], *name)
        for (kind, place, *name), value in values.items():
            if kind == "class":
                setattr(self._classes[place], name[0], value)
            elif kind == "global":
                space, variable = self._globals[place]
                space[variable] = value
            else:
                self._cells[place].cell_contents = value


def _called_by_act(agent: Policy) -> list[types.FunctionType]:
    """`act`, and the methods and functions that it names, and so on, as far as they are the user's."""
    found: list[types.FunctionType] = []
    waiting = list(_members(agent, "act"))
    while waiting:
        function = waiting.pop()
        if isinstance(function, functools.partial):
            waiting.append(function.func)
        elif isinstance(function, types.MethodType | staticmethod | classmethod):
            waiting.append(function.__func__)
        elif isinstance(function, types.FunctionType) and function not in found:
            found.append(function)
            names = names_in(function.__code__)
            waiting += [member for name in names for member in _members(agent, name)]
            waiting += [cell.cell_contents for cell in function.__closure__ or () if _is_filled(cell)]
            if is_users_function(function):
                waiting += [function.__globals__.get(name) for name in names]
    return list(filter(is_users_function, found))


def _members(agent: Policy, name: str) -> Iterator[object]:
    return (vars(owner)[name] for owner in (agent, *type(agent).__mro__) if name in getattr(owner, "__dict__", ()))


def _is_filled(cell: types.CellType) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return False
    return True


def _is_data(value: object) -> bool:
    """Not code, and not a library's lock, logger or model, which `act` only uses."""
    if callable(value) or hasattr(value, "__get__") or isinstance(value, types.ModuleType | types.GeneratorType):
        return False
    module = type(value).__module__
    return module.partition(".")[0] in _DATA_MODULES or is_users(module)
