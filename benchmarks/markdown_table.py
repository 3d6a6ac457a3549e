"""Printing results as the tables that the docs hold."""

from itertools import chain


def show(header, rows):
    for line in chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, line)) + " |", flush=True)
    print(flush=True)
