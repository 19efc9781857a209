"""Checks on the numbers that planning takes, and the limits past which a request is refused."""

import math
import secrets

import numpy as np

from hybrid_pymc.errors import InputError

MAX_ASSAYS = 1_000_000
MAX_SPECIMENS = 100_000_000
MAX_REPLICATES = 6
MAX_SCENARIOS = 1_000
MAX_SIMULATIONS = 10_000_000
MAX_SIMULATED_READINGS = 10**10
# A search simulates dozens of designs, thousands of times each.
MAX_SEARCH_ASSAYS = 20_000


def finite(name: str, value: object) -> float:
    """Return a finite number as a float."""
    if isinstance(value, np.integer | np.floating):
        value = value.item()
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return float(value)
    raise InputError(f"{name} must be a finite number, not {value!r}.")


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    """Return a number above 0, or at 0 if that is allowed."""
    number = finite(name, value)
    if number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{name} must be {'0 or more' if or_zero else 'more than 0'}, not {number:g}.")
    return number


def share(name: str, value: object, *, ends: bool = True) -> float:
    """Return a proportion; ``ends`` allows exactly 0 and 1."""
    number = finite(name, value)
    if not (0 <= number <= 1 if ends else 0 < number < 1):
        raise InputError(f"{name} is a proportion and must lie between 0 and 1, not {number:g}.")
    return number


def whole(name: str, value: object, least: int = 1, most: float = math.inf) -> int:
    """Return a whole number within bounds."""
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        value = int(value)
    else:
        number = finite(name, value)
        if not number.is_integer():
            raise InputError(f"{name} must be a whole number, not {value!r}.")
        value = int(number)
    if value < least:
        raise InputError(f"{name} must be at least {least}, not {value}.")
    if value > most:
        raise InputError(f"{name} is {value:,}, past the limit of {most:,}. Ask for less.")
    return value


def checked_seed(random_seed: object) -> int:
    """Return the user's seed, or a fresh one for None."""
    return secrets.randbits(32) if random_seed is None else whole("random_seed", random_seed, least=0)
