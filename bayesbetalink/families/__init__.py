"""Families: the distribution of one row's response, given an output from each submodel."""

from bayesbetalink.errors import check_choice
from bayesbetalink.families.beta.family import Beta
from bayesbetalink.families.interface import Family

#: What each value of `boundary=` models y with.
FAMILIES: dict[str, Family] = {"error": Beta(), "squeeze": Beta()}


def family_for(boundary: str) -> Family:
    check_choice("boundary", boundary, FAMILIES)
    return FAMILIES[boundary]
