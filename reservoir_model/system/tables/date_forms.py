"""The ways in which one date is written."""

import re
from datetime import timedelta
from functools import lru_cache
from typing import NamedTuple

from .names import plain

ORDERS = ("day-first", "month-first", "year-first")

# English, Portuguese, Spanish, French, German and Chinese.
_MONTH_NAMES = (
    "january janeiro enero janvier januar 一月",
    "february fevereiro febrero février februar 二月",
    "march março marzo mars märz mrz 三月",
    "april abril avril 四月",
    "may maio mayo mai 五月",
    "june junho junio juin juni 六月",
    "july julho julio juillet juli 七月",
    "august agosto août 八月",
    "september setembro septiembre septembre 九月",
    "october outubro octubre octobre oktober 十月",
    "november novembro noviembre novembre 十一月",
    "december dezembro diciembre décembre dezember 十二月",
)
_MONTHS = {
    form: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for form in (name, name[:3], name[:4])
    if form != "jui"
}
_DEKADS = {
    name: day
    for day, names in {1: "1 i d1 early 上", 11: "2 ii d2 mid 中", 21: "3 iii d3 late 下"}.items()
    for name in names.split()
}
_TIME = re.compile(
    r"(?:(?<=\d)t|(?<=日) ?|,? |^)(\d{1,2})(?::(\d\d)(?::(\d\d(?:\.\d+)?))?|[时点](?:(\d\d?)分)?|"
    r"(?= ?[ap]m$)) ?([ap]m)?$"
)
_WEEKDAY = re.compile(r"^(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?,? ")
_CHINESE = re.compile(r"(\d{4}|\d\d) ?年 ?(\d\d?) ?月份? ?(?:(\d\d?) ?[日号]|([上中下])旬)?")
_BETWEEN = re.compile(
    r"(?<=\d)(?:st|nd|rd|th)\b[ ,]*| de |[-/., ]+|(?<=\d)(?=[a-z]{3})|(?<=[a-z])(?=\d)"
)


class Reading(NamedTuple):
    """`year` is below 100 where it was written with two digits."""

    year: int
    month: int
    day: int
    time: timedelta


def month_of(cell: str) -> int | None:
    """The month that a label names: "Oct", "10" or "10月"."""
    text = plain(cell).rstrip(".份")
    if number := re.fullmatch(r"(0?[1-9]|1[0-2])(\.0| ?月)?", text):
        return int(number[1])
    return _MONTHS.get(text)


def dekad_of(cell: str) -> int | None:
    """The first day of the dekad that a label names within a month: "2", "II" or "中旬"."""
    return _DEKADS.get(plain(cell).removesuffix("旬"))


def split_time(text: str) -> tuple[str, timedelta | None]:
    """The text before any time of day, and that time."""
    found = _TIME.search(text)
    if not found:
        return text, None
    hour, minute, second = int(found[1]), int(found[2] or found[4] or 0), float(found[3] or 0)
    if hour > (12 if found[5] else 24) or minute > 59 or second >= 60:
        return text, None
    if found[5]:
        hour = hour % 12 + 12 * (found[5] == "pm")
    return text[: found.start()], timedelta(hours=hour, minutes=minute, seconds=second)


def readings(cell: str) -> dict[str, Reading]:
    """What a cell means in each order that it may be in; under "" if the order is not in doubt."""
    text, time = split_time(_WEEKDAY.sub("", plain(cell)))
    return {
        order: Reading(year, month, day, time or timedelta())
        for order, (year, month, day) in _day_readings(text).items()
        if 1 <= month <= 12 and 1 <= day <= 31
    }


@lru_cache(maxsize=64)
def _day_readings(text: str) -> dict[str, tuple[int, int, int]]:
    if found := _CHINESE.fullmatch(text):
        return {"": (int(found[1]), int(found[2]), int(found[3] or _DEKADS.get(found[4], 1)))}
    parts = _BETWEEN.split(text)
    digits = [part for part in parts if part.isdecimal()]
    if len(parts) not in (2, 3) or any(len(part) not in (1, 2, 4) for part in digits):
        return {}
    if len(digits) < len(parts):
        names = [_MONTHS.get(part) for part in parts if not part.isdecimal()]
        if len(names) > 1 or names[0] is None:
            return {}
        year, day = digits[-1], digits[0] if len(digits) == 2 else "1"
        if len(day) == 4:
            year, day = day, year
        # "1-Oct" is a day with no year, and "Oct-62" a month.
        yearless = len(year) == 1 or (len(parts) == 2 and parts[0] == year and len(year) == 2)
        if yearless:
            return {}
        if len(parts) == 3 and len(day) == len(year) == 2 and parts[0] == day:
            return {
                "day-first": (int(year), names[0], int(day)),
                "year-first": (int(day), names[0], int(year)),
            }
        return {
            "day-first" if len(year) == 2 and parts[0] == day else "": (
                int(year),
                names[0],
                int(day),
            )
        }
    if "," in text or " " in text:
        return {}
    sizes, numbers = [len(part) for part in parts], [int(part) for part in parts]
    if len(parts) == 2:
        if "." in text or 4 not in sizes:
            return {}
        return {"": (max(numbers), min(numbers), 1)}
    first, second, third = numbers
    if sizes[0] == 4:
        return {"": (first, second, third)}
    orders = {}
    if sizes[2] > 1:
        orders = {"day-first": (third, second, first), "month-first": (third, first, second)}
    if sizes[0] == 2 and sizes[2] < 4:
        orders["year-first"] = (first, second, third)
    return orders
