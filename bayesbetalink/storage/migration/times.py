"""Zones, moments, durations and periods, from the text that `str` makes of them."""

import contextlib
import datetime as dt
import re
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd
from dateutil import tz

_OFFSET = r"([+-])(\d\d):?(\d\d)(?::(\d\d(?:\.\d+)?))?"
_YEAR = re.compile(r"(?:^|(?<=/))-?\d+")
_CALENDAR_YEARS = 400  # after which dates and weekdays repeat


def unpack_zone(packed: dict[str, Any]) -> Any:
    """Something that pandas takes as a zone, or None if this machine knows of none such."""
    if "offset" in packed:
        return dt.timezone(dt.timedelta(seconds=packed["offset"]), packed["zone"])
    return _zone_named(packed["zone"])


def _zone_named(text: str) -> Any:
    if match := re.fullmatch(f"(?:UTC)?{_OFFSET}", text):
        return _fixed(*match.groups())
    if match := re.fullmatch(r"tzoffset\((?:None|'(.*)'), (-?\d+)\)", text):
        return tz.tzoffset(match[1], int(match[2]))
    if match := re.fullmatch(r"pytz\.FixedOffset\((-?\d+)\)", text):
        with contextlib.suppress(ImportError):
            import pytz

            return pytz.FixedOffset(int(match[1]))
        return dt.timezone(dt.timedelta(minutes=int(match[1])))
    makers = {
        "UTC": lambda: dt.UTC,
        "tzutc()": tz.tzutc,
        "tzlocal()": tz.tzlocal,
        "tzfile('/etc/localtime')": tz.gettz,
    }
    if text in makers:
        return makers[text]()
    if match := re.match(r"(tzfile|zoneinfo\.ZoneInfo\.from_file)\([^']*'([^']*)'", text):
        # The path is the writer's. Only its end, which names the zone, is looked up here.
        folders = re.split(r"[\\/]+", match[2])
        key = next(filter(_is_zone, ("/".join(folders[-n:]) for n in (3, 2, 1))), None)
        return tz.gettz(key) if key and match[1] == "tzfile" else key
    return text if _is_zone(text) else None


def _is_zone(key: str) -> bool:
    try:
        zoneinfo.ZoneInfo(key)
    except (KeyError, OSError, ValueError):
        return False
    return True


def _fixed(sign: str, hours: str, minutes: str, seconds: str | None) -> dt.timezone:
    offset = dt.timedelta(hours=int(hours), minutes=int(minutes), seconds=float(seconds or 0))
    return dt.timezone(-offset if sign == "-" else offset)


def moment(text: str) -> pd.Timestamp:
    """pandas itself reads neither an offset with seconds nor a year beyond 9999."""
    offset = re.search(rf"(?<=:\d\d)(?:\.\d+)?({_OFFSET})$", text)
    clock = text[: offset.start(1)] if offset else text
    naive = pd.Timestamp(np.datetime64(clock))
    return naive.tz_localize(_fixed(*offset.groups()[1:])) if offset else naive


def unpack_moment(packed: dict[str, Any]) -> dt.datetime:
    unit, text = packed["unit"], packed["text"]
    value: Any = dt.datetime.fromisoformat(text) if unit is None else moment(text).as_unit(unit)
    zone = unpack_zone(packed) if "zone" in packed else None
    if zone is None:
        return value
    with contextlib.suppress(OverflowError):
        in_zone = value.astimezone(pd.DatetimeTZDtype(tz=zone).tz)
        if in_zone.utcoffset() == value.utcoffset():
            return in_zone
    return value


def duration(text: str) -> dt.timedelta:
    """Python writes '-1 day, 23:00:00' and pandas '-1 days +23:00:00'. pandas reads only some."""
    match = re.fullmatch(r"(?:(-?\d+) days?,? \+?)?(\d+):(\d\d):(\d\d)(?:\.(\d{6}))?", text)
    if match is None:  # it has nanoseconds
        return pd.Timedelta(text)
    days, hours, minutes, seconds, microseconds = (int(each or 0) for each in match.groups())
    seconds += 60 * (minutes + 60 * (hours + 24 * days))
    if not re.search(r"days [+\d]", text):
        return dt.timedelta(seconds=seconds, microseconds=microseconds)
    if microseconds:
        return pd.Timedelta(np.timedelta64(10**6 * seconds + microseconds, "us"))
    return pd.Timedelta(np.timedelta64(seconds, "s"))


def period(text: str, frequency: str) -> pd.Period:
    """pandas reads only years of four digits, so others are read whole calendars away."""
    year = int(_YEAR.findall(text)[0])
    if 1000 <= year < 9999:
        return pd.Period(text, frequency)
    cycles = (year - 2000) // _CALENDAR_YEARS

    def ordinal(shift: int) -> int:
        moved = _YEAR.sub(lambda match: str(int(match[0]) - shift * _CALENDAR_YEARS), text)
        return pd.Period(moved, frequency).ordinal

    near = ordinal(cycles)
    return pd.Period(ordinal=near + cycles * (ordinal(cycles - 1) - near), freq=frequency)
