"""Profile-likelihood intervals: how far a parameter can move before the best fit drops by z²/2."""

import math

import numpy as np

from hybrid_pymc.inference.newton_step import STALLED
from hybrid_pymc.inference.surface import Peak, Surface

# A profile that has not dropped after this many widths never will.
FAR = 1e6


class HigherPeakError(Exception):
    """The profile passed over a point above the supposed maximum."""

    def __init__(self, point: np.ndarray) -> None:
        self.point = point


def profile_end(
    surface: Surface, peak: Peak, covariance: np.ndarray, index: int, sign: int, z: float
) -> float:
    """Return the lower (``sign`` -1) or upper (+1) end of one parameter's interval, or NaN if it is not found.

    A parameter that depends on one combination of the coordinates needs one search along it. For any other, the
    search is repeated along the parameter's gradient at the last end found, until that stops turning.
    """
    direction = _direction(surface, _off_edges(surface, peak), index)
    if direction is None:
        return float(surface.natural(peak.point)[index])
    for _ in range(8):
        end = _search(surface, peak, covariance, sign * direction, z)
        if end is None:
            return math.nan
        turned = _direction(surface, end, index) if np.abs(end).max() < 1e200 else None
        if turned is None or abs(turned * surface.width**2 @ direction) > 1 - 1e-7:
            value = float(surface.natural(end)[index])
            return value if abs(value) < 1e200 else math.copysign(math.inf, value)
        direction = turned
    return math.nan


def _off_edges(surface: Surface, peak: Peak) -> np.ndarray:
    point = peak.point.copy()
    point[list(peak.on_edge)] = surface.start[list(peak.on_edge)]
    return point


def _direction(surface: Surface, point: np.ndarray, index: int) -> np.ndarray | None:
    """Return the parameter's gradient, scaled so that it counts distance in widths."""
    gradient = surface.jacobian(point)[index]
    length = np.linalg.norm(gradient * surface.width)
    return gradient / length if 0 < length < math.inf else None


def _search(
    surface: Surface, peak: Peak, covariance: np.ndarray, direction: np.ndarray, z: float
) -> np.ndarray | None:
    """Find the point furthest along ``direction`` whose height is within z²/2 of the peak."""
    straight = direction * surface.width**2
    origin, variance = float(direction @ peak.point), float(direction @ covariance @ direction)
    resting = [i for i in peak.on_edge if direction[i] != 0]
    limit = math.inf
    if resting:
        distance, path = float(direction @ _off_edges(surface, peak)) - origin, straight
        if distance <= 0:
            return _beyond(peak.point, straight, surface)
    else:
        distance, path = min(z * math.sqrt(variance), 2.0), covariance @ direction / variance
        if (direction[surface.signed] < 0).any():
            limit = -origin
    inner, outer, anchor = 0.0, math.inf, _off_edges(surface, peak)
    distance = min(distance, 0.7 * limit)
    for _ in range(80):
        held = _best_at(
            surface, anchor, direction, origin + distance, (path, straight), peak.value - z * z / 2
        )
        if held.value > peak.value + 1e-4:
            raise HigherPeakError(held.point)
        root = math.sqrt(2 * max(peak.value - held.value, 0.0))
        if held.status == STALLED and math.isfinite(root) and root > z and outer - inner < 1e-6 * distance:
            return None
        if abs(root - z) < 1e-6 or outer - inner < 1e-9 * distance:
            return held.point
        if root < z:
            if distance >= limit:
                held.point[surface.signed[direction[surface.signed] != 0]] = 0.0
                return held.point
            # Only coordinates on a log scale have a short reach; there, far means a factor of e^15.
            if distance > min(FAR, 0.8 * surface.reach[direction != 0].min()) + (resting != []) * 60:
                return _beyond(held.point, straight, surface)
            inner, anchor = distance, _revived(surface, held.point, direction)
        else:
            outer = distance
        slope = -surface.objective(held.point[None], np.zeros(1, np.int64))[1][0] @ straight
        proposal = distance + (z - root) * root / slope if slope > 0 and math.isfinite(root) else math.nan
        if not inner < proposal < outer:
            proposal = 0.5 * (inner + outer) if outer < math.inf else 2.0 * distance
        distance = min(proposal, 3.0 * distance, distance + 3.0 + 0.5 * distance * (not resting), limit)
    return None


def _beyond(point: np.ndarray, straight: np.ndarray, surface: Surface) -> np.ndarray:
    """Stand for the very end of the parameter's range."""
    return (
        point
        if straight[surface.signed].min(initial=0) < 0
        else point + 1e290 * straight / np.abs(straight).max()
    )


def _revived(surface: Surface, point: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Bring back a nuisance coordinate that has slid far towards an edge, where its gradient vanishes."""
    point = point.copy()
    for i, edge in surface.edges(point):
        if (
            direction[i] == 0
            and abs(point[i] - edge) < 0.7 * abs(surface.start[i] - edge)
            and i not in surface.signed
        ):
            point[i] = surface.start[i]
    return point


def _best_at(
    surface: Surface,
    anchor: np.ndarray,
    direction: np.ndarray,
    target: float,
    paths: tuple[np.ndarray, ...],
    threshold: float,
) -> Peak:
    """Maximise with ``direction @ point`` held at ``target``, trying other starts if the first stalls."""
    starts = [anchor + (target - direction @ anchor) * path for path in paths]
    starts.append(surface.start + (target - direction @ surface.start) * paths[-1])
    best = surface.climb(starts[0], direction[None], tolerance=1e-7)
    for start in starts[1:]:
        # With estimated errors there can be a second ridge, which would make the interval wider.
        if best.status != STALLED and (best.value > threshold + 0.01 or len(anchor) <= 2):
            break
        other = surface.climb(start, direction[None], tolerance=1e-7)
        best = other if other.value > best.value + 1e-7 else best
    return best
