"""Names in headers, compared without regard to case, spacing, units or footnote signs."""

import re
import unicodedata

_ASIDES = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|[*†‡^]+")

_USUAL = {
    "level": "level|elevation|elev|stage|water level|pool level|tailwater|tailwater level|z|cota|"
    "水位|库水位|上游水位|坝前水位|下游水位|尾水位|高程",
    "storage": "storage|volume|content|contents|v|库容|蓄水量|容积",
    "area": "area|surface area|面积|水面面积|水库面积",
    "outflow": "outflow|flow|discharge|release|q|流量|下泄流量|出库流量|泄量|泄流量|泄流能力",
    "flow": "flow|discharge|seepage|q|流量|渗漏流量|发电流量",
    "head": "head|net head|h|水头|净水头",
    "power": "power|capacity|output|出力|预想出力|最大出力",
    "year": "year|yr|yyyy|year_nu|ano|año|année|jahr|年|年份",
    "month": "month|mon|mo|month_nu|mes|mês|mois|monat|月|月份",
    "dekad": "dekad|decad|ten-day|旬",
    "day": "day|dd|day_nu|dia|día|jour|tag|日",
    "hour": "hour|hr|time|hora|时|时间|时刻",
    "date": "date|dates|datetime|date time|date_time|date/time|timestamp|time|start|start date|"
    "from|period|month|day|year|data|fecha|datum|日期|时间|年月|时段|月份|年份",
    "unit": "unit|units|unit_of_measure|单位",
    "end": "end|end date|to|until|period end|period ending|week ending|结束时间|结束日期",
}
USUAL_NAMES = {meaning: frozenset(names.split("|")) for meaning, names in _USUAL.items()}


def plain(text: str) -> str:
    """Lower case, with single spaces and one form of each letter."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def bare(text: str) -> str:
    """`plain`, less anything in brackets and any footnote sign."""
    return " ".join(_ASIDES.sub(" ", plain(text)).split()).strip(" /,:#")
