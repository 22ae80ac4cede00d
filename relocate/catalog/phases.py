"""The IASPEI phases that are modelled, and what a reported name may mean."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from relocate.errors import RelocateError

PHASES = (
    *("Pg", "Pb", "Pn", "P", "Pdif", "Sg", "Sb", "Sn", "S", "Sdif", "Lg"),
    *("pP", "sP", "pwP", "sS", "PcP", "ScP", "ScS", "PP", "SS", "SKSac", "PKiKP", "PKPab", "PKPbc", "PKPdf"),
)
INDEX = {name: index for index, name in enumerate(PHASES)}
NONE = -1


def check_names(names: Iterable[str]) -> None:
    if unknown := set(names) - set(PHASES):
        raise RelocateError(f"setting data.phases: {', '.join(sorted(unknown))} is not among {', '.join(PHASES)}")


def mask(names: str) -> int:
    """A set of phases, one bit each."""
    return sum(1 << INDEX[name] for name in set(names.split()))


DIRECT_P = mask("Pg Pb Pn P Pdif")
DIRECT_S = mask("Sg Sb Sn S Sdif")
CORE = mask("PKiKP PKPab PKPbc PKPdf")
DEPTH_PHASES = mask("pP sP pwP sS")
ARRIVES_AS_S = DIRECT_S | mask("Lg sS ScS SS SKSac")


class Meaning(NamedTuple):
    """What a reported name says."""

    #: The phase that it names, or `NONE` if it names only a family, as `P` and `PKP` do.
    named: int
    #: The phases that the reading may turn out to be. None, for amplitudes and phases that are not modelled.
    candidates: int


# Readings are only ever renamed within one of these families.
_P_FAMILY = DIRECT_P | mask("PKPdf")
_S_FAMILY = DIRECT_S | mask("Lg SKSac")
_FAMILIES = (CORE, _P_FAMILY, _S_FAMILY, mask("pP sP pwP"))
UNNAMED = Meaning(NONE, _P_FAMILY | DIRECT_S | mask("pP sP"))

_GENERIC = {
    **dict.fromkeys(("P", "P1", "PX", "P/PKP"), _P_FAMILY),
    **dict.fromkeys(("S", "S1", "SX", "S/SKS"), _S_FAMILY),
    **dict.fromkeys(("PKP", "PKP1", "P'"), CORE),
}
_ALIASES = {
    **{name.upper(): name for name in PHASES if name[0].isupper()},
    **{"P*": "Pb", "S*": "Sb", "PDIFF": "Pdif", "SDIFF": "Sdif", "PKIKP": "PKPdf", "PKP2": "PKPab", "SKS": "SKSac"},
    **{"AP": "pP", "XP": "sP", "XS": "sS", "*PP": "pP", "*SP": "sP", "*SS": "sS", "PWP": "pwP", "LG1": "Lg"},
    **{"P'DF": "PKPdf", "P'AB": "PKPab", "P'BC": "PKPbc"},
}
#: Sound through the air, and the seismic waves that it turns into. Their `I` is no impulsive onset. Sound through the
#: sea (`H`, `T`, `HPg`, `TSg`) matches no modelled name anyway.
_INFRASOUND = ("I", "IPg", "ISg", "IRg", "Is")


@cache
def interpret(reported: str) -> Meaning:
    """Read a phase name as bulletins spell it: `PN`, `P*`, `eP`, `(S)`, `P/PKP`, or blank."""
    name = re.sub(r"[()?\s]", "", reported)
    if name in _INFRASOUND:
        return Meaning(NONE, 0)
    name = re.sub(r"^[eiEI](?=[PSps]|L[gG]|$)", "", name)  # an onset's quality
    if name.upper() in ("", "X", "TX"):
        return UNNAMED
    if name.upper() in _GENERIC:
        return Meaning(NONE, _GENERIC[name.upper()])
    name = name if name in INDEX else _ALIASES.get(name.upper(), "")
    if not name:
        return Meaning(NONE, 0)
    own = mask(name)
    return Meaning(INDEX[name], next((family for family in _FAMILIES if family & own), own))
