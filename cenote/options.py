"""Declaring an option once: a field of a frozen value, with its default, check and stored form.

    @dataclass(frozen=True, kw_only=True)
    class Limits(Options):
        retries: int = option(0, partial(whole, least=0))

A check takes the option's name and what was given, and returns the typed value or raises
`InputError`. Its required keywords name earlier fields, whose checked values it gets. A default of
None is left unchecked, unless the check takes such keywords to work out a value from them.
"""

import dataclasses
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, Self

from cenote.errors import suggest


class Rule(NamedTuple):
    check: Callable[..., Any] | None
    needs: list[str]
    stored: Callable[[Any], Any] | bool  # as it is, not at all, or by this function
    in_toml: bool
    is_path: bool  # in a TOML file, so it starts at that file's folder


def option(
    default: Any,
    check: Callable[..., Any] | None = None,
    *,
    stored: Callable[[Any], Any] | bool = True,
    in_toml: bool = True,
    is_path: bool = False,
) -> Any:
    parameters = inspect.signature(check).parameters.values() if check else ()
    needs = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY and p.default is p.empty]
    rule = Rule(check, needs, stored, in_toml, is_path)
    return dataclasses.field(default=default, metadata={"rule": rule})


def group(options: type["Options"], *, stored: bool = True) -> Any:
    """A field whose own options are given, and stored, among its neighbours."""
    return dataclasses.field(default_factory=options, metadata={"group": options, "stored": stored})


@dataclasses.dataclass(frozen=True, eq=False)
class Options:
    @classmethod
    def checked(cls, **given: Any) -> Self:
        names = [name for name, *_ in cls.declared()]
        for name in given.keys() - names:
            raise TypeError(f"unexpected keyword {name!r}. {suggest(name, names)}")
        return cls._from(given)

    @classmethod
    def declared(cls) -> Iterator[tuple[str, Any, Rule]]:
        """The name, default and rule of each option, those of the groups too."""
        for each in dataclasses.fields(cls):
            if "rule" in each.metadata:
                yield each.name, each.default, each.metadata["rule"]
            elif "group" in each.metadata:
                for name, default, rule in each.metadata["group"].declared():
                    stored = each.metadata["stored"] and rule.stored
                    yield name, default, rule._replace(stored=stored)

    @classmethod
    def among(cls, stored: Mapping[str, Any]) -> dict[str, Any]:
        """The stored options. One that is newer than the file has its default."""
        return {
            name: stored.get(name, default) for name, default, rule in cls.declared() if rule.stored
        }

    def stored(self) -> dict[str, Any]:
        plain: dict[str, Any] = {}
        for each in dataclasses.fields(self):
            value, rule = getattr(self, each.name), each.metadata.get("rule")
            if each.metadata.get("stored"):
                plain |= value.stored()
            elif rule and rule.stored:
                plain[each.name] = rule.stored(value) if callable(rule.stored) else value
        return plain

    @classmethod
    def _from(cls, given: Mapping[str, Any]) -> Self:
        values: dict[str, Any] = {}
        for each in dataclasses.fields(cls):
            if "group" in each.metadata:
                values[each.name] = each.metadata["group"]._from(given)
            elif rule := each.metadata.get("rule"):
                value = given.get(each.name, each.default)
                if rule.check and (rule.needs or value is not None or each.default is not None):
                    value = rule.check(each.name, value, **{n: values[n] for n in rule.needs})
                values[each.name] = value
        return cls(**values)
