"""What a kind of job says of its outcome, so that any outcome can be printed, saved and drawn."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

Outcome = TypeVar("Outcome")
NO_POINT, BAD_INPUT, INTERRUPTED = 1, 2, 130  # exit codes


class Tooltips(NamedTuple):
    """Points of a figure, whose values a page shows on pointing at them."""

    axes: Any  # matplotlib's
    x: Any
    y: Any
    tips: Any  # each point's row in the `SortableTable`, or a function from its index to a text
    transform: Any = None  # unless they are in the axes' data coordinates


class SortableTable(NamedTuple):
    """A table that the reader can sort and filter. A page has one at most."""

    rows: Any  # an array of their numbers, by which `Tooltips` name them
    cells: Mapping[str, Any]  # arrays: of numbers with NaN for none, or of texts with "" for none


class Section(NamedTuple):
    title: str
    text: str = ""
    view: str | None = None  # to draw
    rows: Sequence[Sequence[str]] = ()
    is_headed: bool = False  # the first row names the columns
    sortable: SortableTable | None = None


@dataclass(frozen=True)
class Report(ABC, Generic[Outcome]):
    outcome: Outcome  # what the Python functions return
    types: ClassVar[tuple[type, ...]]  # of such outcomes

    @abstractmethod
    def text(self, *, brief: bool = False) -> str:
        """For a terminal; `brief`, if its table goes to a file."""

    @abstractmethod
    def fields(self, *, whole: bool = False) -> dict[str, Any]:
        """For JSON; `whole`, for an export."""

    @abstractmethod
    def table(self) -> Iterable[Sequence[Any]]:
        """For CSV: a header, and then rows."""

    @abstractmethod
    def draw(self, figure: Any, view: str | None) -> None:
        """On matplotlib's `Figure`, from the record, running none of the user's code."""

    @abstractmethod
    def sections(self) -> Iterable[Section]:
        """For a page. The first one's title is the page's."""

    @abstractmethod
    def exit_code(self) -> int: ...
