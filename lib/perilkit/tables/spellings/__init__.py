"""How users spell each role. The first spelling found wins, so a list runs from the most specific to the vaguest."""

from perilkit.tables.spellings import (
    adjusting,
    claims,
    hail,
    individual,
    portfolio,
    reserving,
    treaties,
    vulnerability,
    weather,
)

_AREAS = (claims, reserving, individual, adjusting, weather, hail, treaties, portfolio, vulnerability)
SPELLINGS = {
    role: ", ".join(each.SPELLINGS[role] for each in _AREAS if role in each.SPELLINGS)
    for area in _AREAS
    for role in area.SPELLINGS
}
