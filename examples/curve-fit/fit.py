"""Fits amplitude * exp(-rate * time) + offset to decay.csv.

The data are synthetic: amplitude 2.5, rate 0.4 and offset 0.3, plus Gaussian noise with deviation 0.02.
"""

import csv
import math
from pathlib import Path

with (Path(__file__).parent / "decay.csv").open(newline="") as file:
    DATA = [(float(row["time"]), float(row["signal"])) for row in csv.DictReader(file)]


def loss(x: list[float]) -> float:
    """The root mean square of the residuals."""
    amplitude, rate, offset = x
    squares = [(amplitude * math.exp(-rate * time) + offset - signal) ** 2 for time, signal in DATA]
    return math.sqrt(sum(squares) / len(squares))
