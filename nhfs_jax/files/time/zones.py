"""The names of time zones. Only those that change with the season alter an interval."""

from collections.abc import Collection

# Standard time, summer time, and the hours by which the first is ahead of UTC.
_SEASONS = {
    **{"wet west": 0, "gmt bst": 0, "cet cest": 1, "met mest": 1, "mez mesz": 1, "eet eest": 2},
    **{"acst acdt": 9.5, "aest aedt": 10, "nzst nzdt": 12, "nst ndt": -3.5, "est edt": -5},
    **{"cst cdt": -6, "mst mdt": -7, "pst pdt": -8, "akst akdt": -9, "hst hdt": -10},
}
# Alone, IST may be India's and AST Arabia's. These count only where both names stand.
_ONLY_TOGETHER = {"gmt ist": 0, "ist idt": 2, "ast adt": -4}


def zone_hours(names: Collection[str]) -> dict[str, float]:
    """The offset of each name that is certain, in a column that has these."""
    pairs = _SEASONS | {x: h for x, h in _ONLY_TOGETHER.items() if {*x.split()} <= {*names}}
    known = {name: h + k for pair, h in pairs.items() for k, name in enumerate(pair.split())}
    return known | {"z": 0, "utc": 0}
