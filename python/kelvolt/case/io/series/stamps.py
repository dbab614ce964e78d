"""The parts of one timestamp, however it is written. Of a range, they are those of its start."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from kelvolt.case.io.series.zones import ABBREVIATIONS, offset_hours

_NAMES = "jan,jän feb mar,mär,mrz apr may,mai,maj jun jul aug sep oct,okt nov dec,dez"
_MONTHS = {name: n for n, names in enumerate(_NAMES.split(), 1) for name in names.split(",")}
_MONTH_NAME = re.compile(
    rf"(?:\b(\d\d?)[-./ ]*)?({'|'.join(_MONTHS)})[^\W\d]*[-./ ]*"
    r"(?(1)|(\d\d?),?[-/ ]+)(\d{4}|\d\d(?![:\d])),?",
    re.I,
)
_WEEKDAY = re.compile(r"^(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? +", re.I)
_COMPACT = re.compile(
    r"^((?:19|20)\d\d)(\d\d)(\d\d)(?:[T _:]?(\d\d)(\d\d)?(\d\d)?(?![\d:]))?(?!\d)"
)
_TIME_FIRST = re.compile(r"^(\d\d?:\d\d(?::\d\d)?(?: ?[AP]M)?),? +(\d+[-/.]\d+[-/.]\d+)$", re.I)

_DATE = r"(\d{4}|\d\d?)[-/.年] ?(\d\d?)[-/.月] ?(\d{4}|\d\d?)(?!\d)日?"
# A, B and a star tell apart the two hours that have the same name as summer time ends.
_TIME = (
    r"(\d\d?)([AB])?(?:[:.h](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?)?"
    r"(?: ?([AP])\.?M\.?| ?([AB*])(?![A-Z])| Uhr)?"
)
_ZONE = rf" ?\(?((?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?|{'|'.join(ABBREVIATIONS)})\)?(?: UTC|\[[\w/]+\])?"
_STAMP = re.compile(
    rf"{_DATE}(?:(?:[T_]|,? +| - ){_TIME})?(?:{_ZONE})?"
    rf"(?P<end>(?: - | to | bis | ?[/~] ?|-(?=\d+[-/.]\d+[-/.]))"
    rf"(?:{_DATE}(?:[T_]|,? +)?)?(?:{_TIME})?(?:{_ZONE})?)?",
    re.I,
)
_TIME_OF_DAY = re.compile(rf"{_TIME}(?: ?(?:-|to|bis) ?{_TIME})?(?:{_ZONE})?", re.I)
_DASHED = re.compile(r"[T ](\d\d?)(?::(\d\d))?(:\d\d)? ?-(\d\d?)(?::(\d\d))?(:\d\d)?$")
_DASHES = str.maketrans({"\u2013": " - ", "\u2014": " - ", "\u2212": "-"})


class Stamp(NamedTuple):
    """``first`` and ``second`` are month and day if ``year_first``, and else in either order."""

    year: int
    first: int
    second: int
    year_first: bool
    seconds: float  # since midnight
    offset: float | None  # hours ahead of UTC
    zone: str  # that an abbreviation points to
    repeat: str  # "A" for the first of two equal clock times, "B" for the second, or ""
    ranged: bool


def tidy(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).translate(_DASHES).split())


def read_stamp(label: str) -> Stamp | None:
    if len(label) > 100:
        return None
    match = _STAMP.fullmatch(label) or _STAMP.fullmatch(_numeric(tidy(label)))
    if not match:
        return None
    one, two, three, hour, mark, minute, second, half, late_mark, zone = match.groups()[:10]
    *_, end_half, _, end_zone = match.groups()
    zone = zone or end_zone or ""
    offset = offset_hours(zone) if zone else None
    hours, minutes, seconds = (
        int(hour or 0),
        int(minute or 0),
        float((second or "0").replace(",", ".")),
    )
    wrong_half = hours > 12 if half else end_half
    if wrong_half or (zone and offset is None) or minutes > 59 or seconds >= 60:
        return None
    hours = hours % 12 + 12 * (half.upper() == "P") if half else hours
    seconds += 3600 * hours + 60 * minutes
    year_first = len(one) == 4
    year = one if year_first else three
    if seconds > 86400 or len(year) == 1 or (year_first and len(three) == 4):
        return None
    return Stamp(
        int(year) + 2000 * (len(year) == 2),
        *((int(two), int(three)) if year_first else (int(one), int(two))),
        year_first,
        seconds,
        offset,
        ABBREVIATIONS.get(zone.upper(), (0, ""))[1],
        (mark or late_mark or "").upper().replace("*", "B"),
        bool(match["end"]),
    )


def _numeric(label: str) -> str:
    """Without a weekday, with the date in numbers, and with the time after it."""

    def from_name(match: re.Match[str]) -> str:
        year = "20" * (len(match[4]) == 2) + match[4]
        return f"{year}-{_MONTHS.get(match[2].lower(), 0)}-{match[1] or match[3]}"

    def from_compact(match: re.Match[str]) -> str:
        time = ":".join(part or "00" for part in match.groups()[3:])
        return "-".join(match.groups()[:3]) + f"T{time}" * bool(match[4])

    label = _MONTH_NAME.sub(from_name, _WEEKDAY.sub("", label))
    return _TIME_FIRST.sub(r"\2 \1", _COMPACT.sub(from_compact, label))


def time_of_day(label: str) -> str | None:
    """A time such as 13:00, or a range such as 13-14, as it may follow a date."""
    label = tidy(label)
    if label.isdigit() or not _TIME_OF_DAY.fullmatch(label) or read_stamp(label):
        return None
    return label if re.search(r"[-:h]|[AP]M|^\d\d\.\d\d$", label, re.I) else None


def spell_out_ranges(labels: Sequence[str]) -> list[str]:
    """Put spaces round the dash of 00:00-01:00 where that is a range, and not an offset from UTC.

    A range's end moves with its start. An offset stays, but for a change of the clocks.
    """
    matches = [_DASHED.search(label) for label in labels]
    pairs = {
        (60 * int(m[1]) + int(m[2] or 0), 60 * int(m[4]) + int(m[5] or 0)) for m in matches if m
    }
    if not pairs:
        return list(labels)
    length, alike = Counter((end - start) % 1440 for start, end in pairs).most_common(1)[0]
    example = next(filter(None, matches))
    no_offset = example[6] or all(end > 720 or end % 60 not in (0, 30) for _, end in pairs)
    if len(pairs) == 1:
        ranges = 0 < length <= 60 and not example[3] and example[0][0] != "T"
    else:
        ranges = 2 * alike > len(pairs)
    if not (ranges or no_offset):
        return list(labels)
    return [
        " - ".join(label.rsplit("-", 1)) if match else label
        for label, match in zip(labels, matches, strict=True)
    ]
