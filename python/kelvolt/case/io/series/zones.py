"""Time zones as exports name them: beside a time, or in the heading of its column."""

import datetime
import re
import zoneinfo

# Each abbreviation's hours ahead of UTC, and a zone whose clocks change as its users' do. CST, IST
# and others that mean different things in different countries are left out.
ABBREVIATIONS = {
    **dict.fromkeys(["Z", "UTC", "GMT"], (0, "UTC")),
    **dict.fromkeys(["CET", "MEZ"], (1, "Europe/Berlin")),
    **dict.fromkeys(["CEST", "MESZ"], (2, "Europe/Berlin")),
    "WET": (0, "Europe/Lisbon"),
    "WEST": (1, "Europe/Lisbon"),
    "BST": (1, "Europe/London"),
    "EET": (2, "Europe/Helsinki"),
    "EEST": (3, "Europe/Helsinki"),
    "EST": (-5, "America/New_York"),
    "EDT": (-4, "America/New_York"),
    "PST": (-8, "America/Los_Angeles"),
    "PDT": (-7, "America/Los_Angeles"),
}
# One zone for each rule by which clocks change, to tell a change of the clocks from a gap.
CHANGING_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
)
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(\d\d?)(?::?([0-5]\d))?", re.I)


def is_zone(name: str) -> bool:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return False
    return True


def offset_hours(text: str) -> float | None:
    """The hours ahead of UTC in +01:00, UTC+1 or CEST."""
    if match := _OFFSET.fullmatch(text):
        hours = int(match[2]) + int(match[3] or 0) / 60
        return None if hours > 14 else hours if match[1] == "+" else -hours
    return ABBREVIATIONS.get(text.upper(), (None,))[0]


def zones_in(heading: str) -> list[str | datetime.timezone]:
    """The zones that a heading may state, the likeliest first.

    CET alone often means the clocks of Central Europe, and sometimes their winter time all year.
    """
    for name in re.findall(r"[A-Za-z]+(?:/[A-Za-z_]+)+", heading):
        if "/" in name and is_zone(name):
            return [name]
    stated = re.search(r"(?:UTC|GMT) ?[+-]\d\d?(?::?\d\d)?", heading, re.I)
    if stated and (hours := offset_hours(stated[0])) is not None:
        return [_fixed(hours)]
    words = [word.upper() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", heading)]
    named = [ABBREVIATIONS[word] for word in words if word in ABBREVIATIONS and word != "Z"]
    if not named:
        return []
    hours, zone = named[-1]
    return [zone] if len(named) > 1 or zone == "UTC" else [zone, _fixed(hours)]


def _fixed(hours: float) -> datetime.timezone:
    return datetime.timezone(datetime.timedelta(hours=hours))
