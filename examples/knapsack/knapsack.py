"""Packs the most value from the 30 made-up items of items.csv into a weight of 300."""

import csv
from pathlib import Path

CAPACITY = 300

with (Path(__file__).parent / "items.csv").open(newline="") as file:
    ITEMS = [(int(row["weight"]), int(row["value"])) for row in csv.DictReader(file)]


def packed(x: list[int]) -> tuple[int, list[int]]:
    taken = [item for item, bit in zip(ITEMS, x, strict=True) if bit]
    return sum(value for _, value in taken), [sum(weight for weight, _ in taken) - CAPACITY]
