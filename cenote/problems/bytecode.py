"""What a function's bytecode does and mentions, blind to docstrings, layout and local names."""

import dis
import re
import types
from typing import Any

# These vary with what surrounds a function, and not with what it does.
_FILLERS = {"NOP", "EXTENDED_ARG", "RESUME", "PUSH_NULL", "NOT_TAKEN"}
_ATTRIBUTES = {"LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR", "IMPORT_FROM"}
_MUTATORS = {"append", "extend", "add", "update", "setdefault", "pop"}
_JUMPS = {*dis.hasjrel, *dis.hasjabs}


class Bytecode:
    """Of a function with those inside it."""

    def __init__(self, code: types.CodeType) -> None:
        self.globals: set[str] = set()
        self.attributes: set[str] = set()
        self.rebound: set[str] = set()  # the outer variables that it assigns
        self.texts: set[str] = set()
        self.imports: list[tuple[str, int, tuple[str, ...]]] = []  # module, level, members
        self.mutates = False  # it may change a container or an object
        self._outer = set(code.co_freevars)
        self.normalized = self._read(code).encode()
        self.mutates |= bool(self.attributes & _MUTATORS)

    def _read(self, code: types.CodeType) -> str:
        steps = list(dis.get_instructions(code))
        kept = [step for step in steps if step.opname not in _FILLERS]
        places, count = {}, 0
        for step in steps:
            places[step.offset] = count
            count += len(_operations(step)) * (step.opname not in _FILLERS)
        words = [*code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]]
        for index, step in enumerate(kept):
            self._take(step, kept[max(index - 2, 0) : index])
            if step.opcode in _JUMPS:
                arguments = [places.get(step.argval)]
            elif step.opcode in dis.hasconst:  # `argval` lacks some, as the keywords of a call
                arguments = [code.co_consts[step.arg or 0]]
            elif len(_operations(step)) > 1:
                arguments = [*divmod(step.arg or 0, 16)]
            else:
                arguments = [step.arg if step.opcode in dis.haslocal else step.argval]
            pairs = zip(_operations(step), arguments, strict=True)
            words += [f"{name} {self._spelled(argument)}" for name, argument in pairs]
        # What a `try` covers is in no instruction.
        for each in getattr(dis.Bytecode(code), "exception_entries", ()):
            words.append(f"try {[places.get(at, count) for at in each[:3]]}")
        return "\n".join(words)

    def _take(self, step: dis.Instruction, before: list[dis.Instruction]) -> None:
        name, argument = step.opname, step.argval
        if name in ("LOAD_GLOBAL", "LOAD_NAME"):
            self.globals.add(argument)
        elif name in _ATTRIBUTES:
            self.attributes.add(argument)
        elif name == "STORE_GLOBAL" or (name == "STORE_DEREF" and argument in self._outer):
            self.rebound.add(argument)
        elif name == "IMPORT_NAME":
            self.imports.append((argument, before[0].argval, before[1].argval or ()))
        elif step.opcode in dis.hasconst:
            constants = argument if isinstance(argument, tuple) else [argument]
            self.texts |= {each for each in constants if isinstance(each, str)}
        self.mutates |= name in ("STORE_ATTR", "STORE_SUBSCR")

    def _spelled(self, argument: Any) -> str:
        if isinstance(argument, types.CodeType):
            return self._read(argument)
        return ascii(sorted(map(ascii, argument)) if isinstance(argument, frozenset) else argument)


def _operations(step: dis.Instruction) -> list[str]:
    """Python fuses two on one line, and has variants that it picks by what surrounds them."""
    name = step.opname.replace("LOAD_METHOD", "LOAD_ATTR").replace("_BORROW", "")
    return re.split(r"(?<=_FAST)_(?=LOAD_|STORE_)", name)
