"""Combine markers, flags and limits into one verdict for each reading, refusing contradictions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hybrid_pymc.assays.cells import Flag, Kind
from hybrid_pymc.assays.fields import Field
from hybrid_pymc.assays.grid import Mask
from hybrid_pymc.assays.headers import FLAG_ROLES, parse_header
from hybrid_pymc.assays.messages import column_option, option, quoted, rows_named

Floats = NDArray[np.float64]

_ROUNDING = 0.02  # "<0.35" beside a limit of 0.354 is no contradiction


@dataclass(eq=False)
class Verdicts:
    """The arrays of `Assays`, and which readings have a result at all."""

    value: Floats
    censoring: NDArray[np.int8]
    lod: Floats
    ulod: Floats
    present: Mask


@dataclass(eq=False)
class _Claims:
    """What the markers and flags say, before limits are looked at."""

    below: Mask
    above: Mask
    below_loq: Mask  # the part of `below` that speaks of quantitation
    not_below: Mask
    not_above: Mask


def resolve_censoring(
    fields: dict[str, Field],
    *,
    lod: float | None,
    ulod: float | None,
    blank: str | None,
    lod_is_named: bool,
    warnings: list[str],
) -> Verdicts:
    """Decide which readings are censored, and at what limit."""
    value = fields["value"]
    value.check_readable("a number or a non-detect such as <0.5 or ND")
    claims = _collect_claims(fields, warnings)
    lower_field = _lower_limit_field(fields, claims)
    borrowed = claims.below_loq & np.isnan(value.number)
    if "lod" in fields and "loq" not in fields and not lod_is_named and borrowed.any():
        header = fields["lod"].columns[0].header
        warnings.append(
            f"Results under the limit of quantitation ({rows_named(value.row[borrowed])}) were censored at "
            f"{quoted(header)}, the only limit given. If that limit is higher, add it as a column LOQ; if not, pass "
            f"{column_option('lod', header)}."
        )
    is_marked = (value.kind == Kind.BELOW) | (value.kind == Kind.BELOW_LOQ)
    lower = _limits(value, lower_field, lod, is_marked, "lod", lod_is_named, warnings)
    upper = _limits(value, fields.get("ulod"), ulod, value.kind == Kind.ABOVE, "ulod", False, warnings)
    if (crossed := lower >= upper).any():
        raise value.problem(
            crossed,
            f"and its lower limit, {lower[crossed][0]:g}, is not under its upper limit, "
            f"{upper[crossed][0]:g}. Check that lod and ulod are the right way round.",
        )
    present = _settle_blanks(value, claims, blank, lower, warnings)
    if claims.below.any():
        _limit_flagged(fields, claims.below, lower, present, "lod", warnings)
    if claims.above.any():
        _limit_flagged(fields, claims.above, upper, present, "ulod", warnings)
    unclaimed = present & ~claims.below & ~claims.above
    under, over = unclaimed & (value.number < lower), unclaimed & (value.number > upper)
    for outside, limit in ((under & claims.not_below, lower), (over & claims.not_above, upper)):
        if outside.any():
            limit[outside] = np.nan
            warnings.append(
                f"Values beyond their limit are flagged as measured in {rows_named(value.row[outside])}. "
                "The flag was followed. To censor them instead, set the flag aside with "
                f"{column_option('covariate')}."
            )
    below = claims.below | (under & ~claims.not_below)
    above = claims.above | (over & ~claims.not_above)
    return Verdicts(
        value=np.where(below, lower, np.where(above, upper, value.number)),
        censoring=above.astype(np.int8) - below.astype(np.int8),
        lod=np.where(np.isnan(lower), -np.inf, lower),
        ulod=np.where(np.isnan(upper), np.inf, upper),
        present=present,
    )


def _collect_claims(fields: dict[str, Field], warnings: list[str]) -> _Claims:
    value = fields["value"]
    below_loq, above = value.kind == Kind.BELOW_LOQ, value.kind == Kind.ABOVE
    below = (value.kind == Kind.BELOW) | (value.kind == Kind.FILLED_IN)
    denials = []
    for role in FLAG_ROLES:
        if role not in fields:
            continue
        flag = fields[role]
        yes, no = flag.kind == Flag.YES, flag.kind == Flag.NO
        _check_flag(role, flag, value, yes, no, warnings)
        yes, no = (no, yes) if role == "detected" else (yes, no)
        target = {"above_ulod": above, "below_loq": below_loq}.get(role, below)
        target |= yes
        below |= flag.kind == Flag.BELOW
        below_loq |= flag.kind == Flag.BELOW_LOQ
        above |= flag.kind == Flag.ABOVE
        denials.append((role, flag, no | (flag.kind == Flag.DETECTED)))
    claims = _Claims(below | below_loq, above, below_loq & ~below, np.zeros_like(below), np.zeros_like(below))
    for role, flag, denied in denials:
        # A reading can be detected and still be under the limit of quantitation.
        claimed = {"above_ulod": above, "below_loq": claims.below}.get(role, below)
        if (clash := denied & claimed).any():
            raise value.problem(
                clash,
                f"which is marked as censored, but {flag.cell(clash)} says that it is not. Correct the row "
                "or, if the flag means the opposite, give its column the role detected or below_lod with "
                "columns= (--column).",
            )
        (claims.not_above if role == "above_ulod" else claims.not_below)[denied] = True
    if (both := claims.below & above).any():
        raise value.problem(both, "marked both as below and as above its limits. Correct the row.")
    return claims


def _check_flag(role: str, flag: Field, value: Field, yes: Mask, no: Mask, warnings: list[str]) -> None:
    header = flag.columns[0].header
    unknown = (flag.kind == Flag.UNKNOWN) | ((yes | no) & (role == "qualifier"))
    if unknown.any():
        expected = "U, ND, <, >, = or J" if role == "qualifier" else "1 or 0, yes or no"
        raise flag.problem(
            unknown,
            f"which is not a known flag ({expected}). Correct it or, if the column does not mark "
            f"non-detects, pass {column_option('covariate', header)}.",
        )
    unstated = (flag.kind == Flag.BLANK) & (value.kind == Kind.NUMBER)
    if role == "detected" and unstated.any() and not (no | (flag.kind == Flag.BELOW)).any():
        raise flag.problem(unstated, "which may or may not mean a non-detect. Fill in yes or no on every row.")
    if unstated.any() and (yes if role == "detected" else no).any():
        warnings.append(
            f"Column {quoted(header)} is blank in {rows_named(flag.row[unstated])}. Those values count as "
            "measured unless they lie beyond a stated limit."
        )


def _lower_limit_field(fields: dict[str, Field], claims: _Claims) -> Field | None:
    """Choose between the limits of detection and of quantitation by which one the lab censored at."""
    if "lod" not in fields or "loq" not in fields:
        return fields.get("lod", fields.get("loq"))
    value, lod, loq = fields["value"], fields["lod"], fields["loq"]
    differ = lod.number != loq.number
    is_quoted = (value.kind == Kind.BELOW) & _agree(value.number, loq.number) & ~_agree(value.number, lod.number)
    at_loq = differ & (claims.below_loq | is_quoted)
    if not at_loq.any():
        return lod
    if (at_lod := differ & claims.below & ~at_loq).any():
        raise value.problem(
            at_loq,
            f"under the limit of quantitation, while row {value.row[at_lod][0]} is under the limit of "
            "detection. A reading cannot be fitted as lying between two limits: censor both kinds at the "
            "higher one with "
            f"{column_option('lod', *dict.fromkeys(column.header for column in loq.columns))}.",
        )
    return loq


def _agree(first: Floats, second: Floats | float) -> Mask:
    return np.abs(first - second) <= _ROUNDING * np.abs(second)


def _limits(
    value: Field,
    column: Field | None,
    given: float | None,
    marked: Mask,
    name: str,
    named: bool,
    warnings: list[str],
) -> Floats:
    """Take each limit from the value's cell, else its column, else the option; NaN where there is none."""
    limit = np.full(len(value.number), np.nan)
    if column is not None:
        column.check_readable("a number")
        is_signed = (column.kind == (Kind.BELOW if name == "lod" else Kind.ABOVE)) & ~np.isnan(column.number)
        if (odd := (column.kind > Kind.MISSING) & ~is_signed).any():
            raise column.problem(odd, "which is not a limit. Write the limit as a plain number.")
        _check_not_a_flag(column, value)
        limit = column.number.copy()
    if marked.any():
        marked = marked & ~np.isnan(value.number)
        if named:  # the user may raise the limit: what is under a lower one is under theirs too
            marked &= ~(value.number < limit)
        if column is not None and (clash := marked & ~np.isnan(limit) & ~_agree(value.number, limit)).any():
            raise value.problem(
                clash,
                f"but {column.cell(clash)} gives another limit. Correct one of them, or set the column aside "
                f"with {column_option('covariate', column.columns[0].header)}.",
            )
        limit[marked] = value.number[marked]
    if given is not None and np.isfinite(given):
        if (own := ~np.isnan(limit) & ~_agree(limit, given)).any():
            warnings.append(
                f"{name}={given:g} was not applied to {rows_named(value.row[own])}, where the table states "
                "another limit."
            )
        limit[np.isnan(limit)] = given
    return limit


def _check_not_a_flag(column: Field, value: Field) -> None:
    zeros, ones = column.number == 0, column.number == 1
    if zeros.any() and ones.any() and (zeros | ones | np.isnan(column.number)).all():
        header = column.columns[0].header
        raise column.problem(
            zeros,
            "which holds only 0 and 1 and so looks like a flag, not a limit. If 1 marks a non-detect, pass "
            f"{column_option('below_lod', header)}; if they are limits, leave the zeros blank.",
        )


def _settle_blanks(value: Field, claims: _Claims, blank: str | None, lower: Floats, warnings: list[str]) -> Mask:
    """Return the readings that have a result. Blanks declared to be non-detects join the claims."""
    blanks = (value.kind == Kind.BLANK) & ~claims.below & ~claims.above
    absent = (value.kind == Kind.MISSING) | blanks
    if not absent.any():
        return ~absent
    unexplained = blanks & ~claims.not_below
    if blank == "nondetect":
        claims.below |= unexplained
        absent &= ~unexplained
    if absent.all():
        raise value.problem(absent, "and no other row has a result either. Fill in the values.")
    has_limit = claims.below.any() or not np.isnan(lower).all()
    if blank is None and has_limit and unexplained.any():
        raise value.problem(
            unexplained,
            "and a blank could be a missing result or a non-detect; the wrong choice biases the mean. Say "
            f"which with {option('blank', 'missing')} or {option('blank', 'nondetect')}.",
        )
    claims.below &= ~absent
    claims.above &= ~absent
    if blank != "missing" and absent.any():
        advice = f" If blanks are non-detects, pass {option('blank', 'nondetect')} and the limit."
        warnings.append(
            f"Left out {absent.sum():,} of {len(absent):,} readings that have no result, in "
            f"{rows_named(value.row[absent])}.{advice if blank is None and unexplained.any() else ''}"
        )
    return ~absent


def _limit_flagged(
    fields: dict[str, Field], censored: Mask, limit: Floats, present: Mask, name: str, warnings: list[str]
) -> None:
    """Give each censored reading a limit, in place: the stated one, or else its own value."""
    value = fields["value"]
    sign = 1 if name == "lod" else -1
    side, other_side = ("below", "above") if name == "lod" else ("above", "below")
    remedy = f"Give the limit with {option(name)} or in a column named {name}."
    filled = censored & ((value.kind == Kind.NUMBER) | (value.kind == Kind.FILLED_IN))
    if (beyond := filled & (sign * value.number > sign * limit) & ~_agree(value.number, limit)).any():
        raise value.problem(
            beyond,
            f"which is flagged as {side} its limit of {limit[beyond][0]:g} but lies {other_side} it. "
            "Correct the row or, if the flag means the opposite, give its column the role detected or "
            "below_lod with columns= (--column).",
        )
    own = censored & np.isnan(limit)
    if not own.any():
        return
    if (unknown := own & np.isnan(value.number)).any():
        raise value.problem(unknown, f"a result {side} a limit of detection that is not stated. {remedy}")
    limit[own] = value.number[own]
    measured = value.number[present & ~censored & (value.kind == Kind.NUMBER)]
    if name == "ulod" or not len(measured):
        return
    lowest = measured.min()
    if lowest > 0 and (zero := own & (limit <= 0)).any():
        raise value.problem(zero, f"a non-detect whose value is a fill and cannot be its limit. {remedy}")
    if "below_lod" in fields and parse_header(fields["below_lod"].columns[0].header).subject.startswith("nhanes"):
        raise value.problem(
            own,
            f"which NHANES fills in as LOD/√2, so the limit is near {limit[own][0] * 2**0.5:.2g}. {remedy}",
        )
    if len(measured) > 1 and limit[own].min() >= measured.max() < limit[own].max():
        raise value.problem(
            own,
            "flagged as a non-detect, but the flagged values are the highest of all. If the flag marks "
            "detects or values over range, give its column the role detected or above_ulod with columns= "
            "(--column).",
        )
    highest_fill = limit[own].max()
    # Real detects come right down to the limit; a gap above the flagged values betrays a fill value.
    if 0 < 1.35 * highest_fill <= lowest and np.count_nonzero(measured < 1.35 * lowest) >= 10:
        warnings.append(
            f"Flagged values, up to {highest_fill:g}, were taken as their own limits, but detects start "
            f"only at {lowest:g}. They may be fill values such as LOD/√2. {remedy}"
        )
