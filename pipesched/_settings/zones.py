"""What people call time zones, and the zone that each such name most likely stands for."""

import re
from functools import cache
from zoneinfo import available_timezones

# Many of these have other meanings too, so they serve to suggest and to compare, never to convert.
_COMMON = {
    "UTC": "utc gmt zulu z universal greenwich",
    "America/New_York": "eastern et est edt",
    "America/Chicago": "central ct cst cdt houston texas",
    "America/Denver": "mountain mt mst mdt",
    "America/Los_Angeles": "pacific pt pst pdt",
    "America/Anchorage": "alaska akst akdt",
    "America/Halifax": "atlantic ast adt",
    "America/Sao_Paulo": "brasilia brt",
    "Europe/London": "british uk bst",
    "Europe/Berlin": "central_european central_europe w_europe german cet cest mez mesz",
    "Europe/Athens": "eastern_european eet eest",
    "Europe/Moscow": "msk",
    "Africa/Johannesburg": "sast",
    "Asia/Dubai": "gulf gst",
    "Asia/Tehran": "irst",
    "Asia/Kolkata": "india indian ist",
    "Asia/Shanghai": "china beijing",
    "Asia/Singapore": "sgt",
    "Asia/Tokyo": "jst",
    "Australia/Sydney": "aest aedt",
    "Australia/Perth": "awst",
}
_FILLERS = {
    "time",
    "zone",
    "timezone",
    "standard",
    "daylight",
    "summer",
    "prevailing",
    "mean",
    "us",
    "canada",
}


def likely_zone(name: str) -> str | None:
    """The zone meant by "Central Time", "CEST", "Berlin" or "America/New York"."""
    words = [word for word in re.findall(r"[^\W_]+", name.casefold()) if word not in _FILLERS]
    return _by_name().get("_".join(words))


@cache
def _by_name() -> dict[str, str]:
    zones = sorted(
        zone for zone in available_timezones() if "/" in zone and not zone.startswith(("Etc", "US"))
    )
    spelt = {
        re.sub("[/-]", "_", part).casefold(): zone for zone in zones for part in (zone, zone.split("/")[-1])
    }
    return spelt | {name: zone for zone, names in _COMMON.items() for name in names.split()}
