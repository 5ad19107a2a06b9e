"""Sandgren's pressure vessel: the cheapest cylinder with round heads that holds 750 cubic feet.

Plate comes in sixteenths of an inch. The known optimum costs 6059.714, with 13 and 7 sixteenths, a radius of 42.098
and a length of 176.637.
"""

import math

VOLUME = 1_296_000  # cubic inches


def cost(x: list[float]) -> tuple[float, list[float]]:
    shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
    price = (
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + 3.1661 * shell**2 * length
        + 19.84 * shell**2 * radius
    )
    volume = math.pi * radius**2 * length + 4 / 3 * math.pi * radius**3
    # Infeasible points are ranked by their summed violation, so each constraint is scaled to be near 1.
    return price, [0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / VOLUME]
