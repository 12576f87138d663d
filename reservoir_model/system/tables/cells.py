"""What a single cell looks like, before its column settles how it is read."""

import re
from functools import lru_cache

from .date_forms import readings
from .names import plain

_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+|\d{1,3}([ '\u2019]\d{3})+([.,]\d*)?)(e[-+]?\d+)?")
_SUMMARY = re.compile(
    r"((grand|sub|annual|monthly|yearly|long[- ]term) ?)?"
    r"(totals?|sum|means?|average|avg|median|max|min|maximum|minimum|std|stdev|count|m[eé]dia|soma)"
    r"(?![a-z]).*|.{0,4}(合计|总计|小计|总数|平均|均值|最大|最小|最高|最低).{0,6}"
)
_MISSING = re.compile(
    r"[-\u2010-\u2015*.?/]*|#.*[!?]|#?n[./]?[ad]\.?|nan|<na>|null|none|nil|missing|no ?data|m|"
    r"ice|eqp|ssn|bkw|dis|mnt|rat|缺|缺测|缺失|无"
)


class Stored(str):
    """A number that a workbook or a DataFrame held as a number, so its point is a decimal point."""

    __slots__ = ()


def tidy(cell: str) -> str:
    return plain(cell).replace("\u2212", "-")


def as_text(row: list[str]) -> str:
    return ", ".join(filter(None, row))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _NUMBER.fullmatch(tidy(cell))) and not is_date(cell)


@lru_cache(maxsize=4096)
def is_date(cell: str) -> bool:
    return len(cell) >= 5 and bool(readings(cell))


def is_value(cell: str) -> bool:
    return is_date(cell) or is_number(cell)


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(tidy(cell)))


def is_comment(row: list[str]) -> bool:
    return row[0].startswith(("#", "//", "```")) and not (len(row[0]) > 1 and is_missing(row[0]))


def is_total(cell: str) -> bool:
    """A label that cannot be the name of a point on a curve, as "Maximum" can."""
    return plain(cell).rstrip(":") in ("total", "totals", "sum", "mean", "average", "合计", "平均")


def is_summary(row: list[str]) -> bool:
    """A row of totals or means, by a label that comes before any date."""
    for cell in row[:3]:
        if is_date(cell):
            break
        if _SUMMARY.fullmatch(plain(cell)):
            return True
    return False
