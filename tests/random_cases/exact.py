"""Known solutions, without dimensions. A duct is a channel in 2D and a pipe in 3D, 1 across."""

import math
from collections.abc import Callable

from draft import Signal


def duct_area(dimension: int) -> float:
    return 1 if dimension == 2 else math.pi / 4


def integral(function: Signal, end: float) -> float:
    """The integral from 0, by the midpoint rule."""
    count = 200
    return sum(function(end * (k + 0.5) / count) for k in range(count)) * end / count


def solution(rate: Callable[[float, list[float]], list[float]], start: list[float], end: float) -> Signal:
    """The first unknown of a system of ordinary differential equations, by the explicit midpoint method."""
    count = 2000
    step, state, values = end / count, start, [start[0]]
    for k in range(count):
        half = [y + step / 2 * slope for y, slope in zip(state, rate(k * step, state), strict=True)]
        state = [y + step * slope for y, slope in zip(state, rate((k + 0.5) * step, half), strict=True)]
        values.append(state[0])

    def at(time: float) -> float:
        k = min(int(time / step), count - 1)
        return values[k] + (time / step - k) * (values[k + 1] - values[k])

    return at


def duct_modes(dimension: int) -> list[tuple[float, float]]:
    """For each viscous mode of a duct, its share of a uniform flow and its rate of decay over nu."""
    if dimension == 2:
        return [(8 / (n * math.pi) ** 2, (n * math.pi) ** 2) for n in range(1, 200, 2)]
    # McMahon's expansion gives the zeros of the Bessel function J0.
    zeros = [b + 1 / (8 * b) - 31 / (384 * b**3) for b in ((n - 0.25) * math.pi for n in range(1, 100))]
    return [(4 / zero**2, 4 * zero**2) for zero in zeros]


def womersley_speed(dimension: int, viscosity: float, omega: float, time: float) -> float:
    """The mean speed in a duct that starts from rest under the acceleration sin(omega t)."""
    speed = 0.0
    for share, eigenvalue in duct_modes(dimension):
        decay = viscosity * eigenvalue
        swing = decay * math.sin(omega * time) - omega * math.cos(omega * time)
        speed += share * (swing + omega * math.exp(-decay * time)) / (decay**2 + omega**2)
    return speed


def developed_speeds(dimension: int, stress: Signal, wall_rate: float) -> tuple[float, float]:
    """The mean and the highest speed in a duct, where `stress` is a rising function of the shear rate.

    The stress is linear in the radius, which leads to the integral of Rabinowitsch and Mooney.
    """

    def shear_rate(radius: float) -> float:
        low, high, target = 0.0, wall_rate, radius * stress(wall_rate)
        for _ in range(30):
            middle = (low + high) / 2
            low, high = (middle, high) if stress(middle) < target else (low, middle)
        return low

    return integral(lambda r: r ** (dimension - 1) * shear_rate(r), 1) / 2, integral(shear_rate, 1) / 2


def levelling_rate(wavenumber: float, depth: float) -> float:
    """The rate at which a small wave decays on a creeping layer over a wall, where g over nu is 1."""
    kh = wavenumber * depth
    return (math.sinh(kh) * math.cosh(kh) - kh) / (math.cosh(kh) ** 2 + kh**2) / (2 * wavenumber)
