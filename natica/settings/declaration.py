"""How a setting is declared, and how a value for it is converted and checked."""

import math
from collections.abc import Collection
from dataclasses import Field, dataclass, field
from pathlib import Path
from typing import Any

from natica.errors import InputError


@dataclass(frozen=True)
class Option:
    """How one setting is typed, checked and described."""

    section: str
    help: str
    kind: type = str
    count: int | str | None = None  # None: one value; that many; "+": one or more; "?": one or none
    choices: Collection[str] = ()
    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    metavar: str | tuple[str, ...] | None = None
    affects_results: bool = True
    bare_if_one: bool = False  # of a count of "+": one value stands alone, and is no tuple
    bare: float | None = None  # of a count of "?": the value of the flag alone
    needs: str = ""  # what it takes to have an effect, where it is refused without one


def declare(default: Any, section: str, help: str, kind: type = str, **more: Any) -> Any:
    more.setdefault("affects_results", section != "execution")
    return field(default=default, metadata={"option": Option(section, help, kind, **more)})


def flag(name: str) -> str:
    """The command-line spelling of a setting."""
    return "--" + name.replace("_", "-")


def convert(setting: Field[Any], value: Any) -> Any:
    option: Option = setting.metadata["option"]
    if value is None:
        return setting.default
    if option.count == "?" and isinstance(value, bool):
        return option.kind(option.bare) if value else setting.default
    if option.count in (None, "?"):
        return _convert_one(setting.name, option, value)
    values = value if isinstance(value, list | tuple) else [value]
    if isinstance(option.count, int) and len(values) != option.count:
        raise InputError(
            flag(setting.name), f"got {value!r}", f"Give exactly {option.count} values."
        )
    converted = tuple(_convert_one(setting.name, option, one) for one in values)
    if option.bare_if_one and len(converted) < 2:
        return next(iter(converted), setting.default)
    return converted


def _convert_one(name: str, option: Option, value: Any) -> Any:
    def refuse(wanted: str) -> InputError:
        return InputError(flag(name), f"{value!r} is not allowed", f"Give {wanted}.")

    if option.kind is bool:
        if not isinstance(value, bool):
            raise refuse("true or false")
        return value
    if isinstance(value, bool | list | tuple | dict):
        raise refuse("a single number or text")
    if option.kind is Path:
        return Path(str(value)).expanduser().absolute()
    if option.kind is str:
        if option.choices and value not in option.choices:
            raise refuse("one of " + ", ".join(option.choices))
        return str(value)
    try:
        number = option.kind(str(value))
    except ValueError:
        raise refuse("a whole number" if option.kind is int else "a number") from None
    if not math.isfinite(number):
        raise refuse("a finite number")
    if option.above is not None and number <= option.above:
        raise refuse(f"a number above {option.above:g}")
    if option.at_least is not None and number < option.at_least:
        raise refuse(f"at least {option.at_least:g}")
    if option.at_most is not None and number > option.at_most:
        raise refuse(f"at most {option.at_most:g}")
    return number
