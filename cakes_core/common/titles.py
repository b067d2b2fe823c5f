"""Matching the columns of one table to those of another by their titles."""

import re
import textwrap
from collections import Counter
from collections.abc import Sequence

_MADE_UP = re.compile(r"(column_|field_|V)\d+")
_LATITUDE = re.compile(r"(?i:(?<![a-z])lat(?![a-z])|latitude)")
_LONGITUDE = re.compile(r"(?i:(?<![a-z])(lon|lng|long)(?![a-z])|longitude)")
_MOST_DROPPED = 32


def column_order(given: Sequence[str], wanted: Sequence[str] | None, any_titles: bool = False) -> list[int]:
    """Return the place of each `wanted` title among those `given`, ignoring case if that is the only difference.

    If the titles differ, the columns are taken by place, provided that `any_titles` is set or that either side's titles
    `are_made_up`. Otherwise this raises a ValueError, whose text is meant to follow a table's name, as in "lacks 'y'
    and has 'z'".
    """
    by_place = list(range(len(given)))
    if not wanted or tuple(given) == tuple(wanted):
        return by_place
    for spell in (str, str.casefold):
        places = {spell(title): place for place, title in enumerate(given)}
        if len(places) == len(given) and sorted(places) == sorted(map(spell, wanted)):
            return [places[spell(title)] for title in wanted]
    if any_titles or are_made_up(given) or are_made_up(wanted):
        return by_place
    sides = {"lacks": Counter(wanted) - Counter(given), "has": Counter(given) - Counter(wanted)}
    faults = [
        f"{verb} {textwrap.shorten(', '.join(map(repr, titles)), 80, placeholder=' ...')}"
        for verb, titles in sides.items()
        if titles
    ]
    raise ValueError(" and ".join(faults) or f"repeats {Counter(given).most_common(1)[0][0]!r}, in another order")


def are_degrees(titles: Sequence[str], longitude_first: bool = False) -> bool:
    """Whether the titles are a latitude and a longitude: in either order, or only with the `longitude_first`."""
    orders = [titles[::-1]] if longitude_first else [titles, titles[::-1]]
    return len(titles) == 2 and any(_LATITUDE.search(one) and _LONGITUDE.search(other) for one, other in orders)


def has_degrees(titles: Sequence[str]) -> bool:
    """Whether the titles include a latitude and a longitude."""
    longitudes = list(filter(_LONGITUDE.search, titles))
    return any(one != other for one in filter(_LATITUDE.search, titles) for other in longitudes)


def are_made_up(titles: Sequence[str]) -> bool:
    """Whether the titles are the defaults of pandas, polars or R, such as ``0``, ``column_0`` or ``V1``.

    Larger numbers, such as years, are taken to be real titles.
    """
    places = range(len(titles) + _MOST_DROPPED)
    return all(_MADE_UP.fullmatch(title) or (title.isdecimal() and int(title) in places) for title in titles)
