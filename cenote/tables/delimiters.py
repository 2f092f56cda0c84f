"""Telling from some lines of a text what stands between its cells."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise

from cenote.errors import InputError, brief
from cenote.tables.numbers import is_number

COMMENT = re.compile(r"\s*(?:#(?!N/A|DIV|VALUE|NUM|REF|NAME\?|NULL!)|%|//|!)+")
_SAMPLE_LINES = 200


def delimiter_of(sample: Iterable[str], decimal: str | None) -> str | None:
    """None for a single column."""
    stripped = (line.strip(" \n") for line in sample)
    lines = [line for line in stripped if line.strip(",;\t|")]
    numeric = [line for line in lines if re.search(r"\d", line) and not COMMENT.match(line)]
    numeric = numeric or [line for line in lines if re.search(r"[,;\t]\d", line)]  # as "#1,5"
    if not numeric:  # a table of words
        return next(
            (mark for mark in "\t;|," if lines and all(mark in e for e in lines[-3:])), None
        )
    # An instrument may write more about its settings than it has measured.
    is_bare = [bool(re.fullmatch(r"[-+\d\s.,;|eEdD]+", line)) for line in numeric]
    if any(is_bare) and sum(is_bare) > max(2, 0.8 * len(numeric[is_bare.index(True) :])):
        numeric = numeric[is_bare.index(True) :]
    numeric = numeric[:_SAMPLE_LINES]
    words = [line.split(" ") for line in numeric if re.fullmatch(r"[-+\d ,eE]+", line)]
    is_spaced = all(is_number(word) and word[-1] != "," for each in words for word in each if word)
    if is_spaced and len(words) == len(numeric) and min(map(len, words), default=0) > 1:
        above = lines[: lines.index(numeric[0])][-1:]
        if "," not in "".join(above) and not all(map(is_number, numeric)):  # decimal commas
            return " "
    top, *unquoted = (re.sub(r'"[^"]*"', "", line) for line in [*(lines[:1] or [""]), *numeric])
    is_even = {line.count(",") for line in unquoted} == {top.count(",")}
    if is_even and top.count(",") > 2 and not re.search(r"[\t;|]", top):
        return ","  # though the cells may hold other signs
    for delimiter in "\t;|,":
        # A comma inside a number need not be on most lines, but a delimiter is.
        if sum(delimiter in line for line in unquoted) > len(numeric) / 2:
            break
    else:
        numeric = [re.split(r"\s[#%!]", line)[0] for line in numeric]
        gaps = Counter(len(line.split()) for line in numeric if not is_number(line.strip('"')))
        spaced = gaps and max(gaps.values()) > len(numeric) / 2 and gaps.most_common(1)[0][0] > 1
        return " " if spaced else None
    if delimiter == "\t" and sum(map(_has_spaces_too, numeric)) > len(numeric) / 2:
        return " "
    if delimiter != "," or sum(map(is_number, numeric)) < 0.8 * len(numeric):
        return delimiter
    # Each line is one number with a comma in it, or several numbers.
    heading = [
        line for line in lines[:20] if not is_number(line) and not re.match(r"[\d,.]+$", line)
    ]
    heading = [line for line in heading if not COMMENT.match(line)] or heading
    firsts = [line.partition(",")[0] for line in numeric if is_number(line)]
    counting = all(
        a.isdigit() and b.isdigit() and abs(int(a) - int(b)) == 1 for a, b in pairwise(firsts)
    )
    if (heading and "," in heading[-1]) or (counting and decimal != ","):
        return ","
    if heading or decimal or not all("," in line for line in numeric):
        return None
    raise InputError(
        f"{brief(numeric[0])} may be one number or two columns. Give --delimiter , for columns, "
        "or --decimal , or --decimal . for one number."
    )


def _has_spaces_too(line: str) -> bool:
    """Between numbers that its tabs do not part."""
    cells = (cell.strip() for cell in line.split("\t"))
    return all(map(is_number, line.split())) and not all(map(is_number, filter(None, cells)))
