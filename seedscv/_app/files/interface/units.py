"""Units of length: their sizes, and the many ways in which image files spell them."""

import html
import re
import unicodedata
from contextlib import suppress

NO_UNIT = "pixel"
"""Stands for the unit of a size that is only a proportion. OME-XML uses the same word."""

MICROMETRES: dict[str, float] = {
    "femtometer": 1e-9,
    "picometer": 1e-6,
    "angstrom": 1e-4,
    "nanometer": 1e-3,
    "micrometer": 1,
    "millimeter": 1e3,
    "centimeter": 1e4,
    "decimeter": 1e5,
    "meter": 1e6,
    "hectometer": 1e8,
    "kilometer": 1e9,
    "megameter": 1e12,
    "inch": 25_400,
    "foot": 304_800,
    "yard": 914_400,
    "mile": 1_609_344_000,
}
"""The length of each unit in micrometres. The keys are the names that OME-Zarr uses."""

# In lower case and Unicode's NFKC form, which turns the micro sign into the Greek letter mu.
_OTHER_SPELLINGS = {
    "femtometer": "fm",
    "picometer": "pm",
    "angstrom": "å a ang ångström ångstrom angström angstroem",
    "nanometer": "nm",
    "micrometer": "μm um μ micron mum μmeter",
    "millimeter": "mm",
    "centimeter": "cm",
    "decimeter": "dm",
    "meter": "m",
    "hectometer": "hm",
    "kilometer": "km",
    "inch": "in inches",
    "foot": "ft feet",
    "yard": "yd",
    "mile": "mi",
}
_ESCAPED_CHARACTER = re.compile(r"\\+(?:u([0-9a-f]{4})|x([0-9a-f]{2}))", re.IGNORECASE)
_MAX_SYMBOL_LETTERS = 2
"""A spelling this short is a symbol and has no plural: "ms" is a millisecond, and not metres."""


def _units_by_spelling() -> dict[str, str]:
    units = {}
    for name in MICROMETRES:
        others = _OTHER_SPELLINGS.get(name, "").split()
        for spelling in name, name.replace("meter", "metre"), *others:
            units[spelling] = name
            if len(spelling) > _MAX_SYMBOL_LETTERS:
                units[f"{spelling}s"] = name
    return units


_UNITS_BY_SPELLING = _units_by_spelling()


def length_unit(spelling: object) -> str | None:
    """Return the key in `MICROMETRES` for a file's unit, or None if it is no known length."""
    text = _unescape(str(spelling)).strip()
    if text == "Mm":  # In OME-XML, only the capital letter tells this from a millimetre.
        return "megameter"
    return _UNITS_BY_SPELLING.get(unicodedata.normalize("NFKC", text).lower())


def _unescape(text: str) -> str:
    """Restore characters such as µ and Å, which many headers cannot hold as they are."""
    # ImageJ writes them as Java escapes, and XML as character references.
    text = _ESCAPED_CHARACTER.sub(lambda match: chr(int(match[1] or match[2], 16)), text)
    text = html.unescape(text)
    # UTF-8 that was decoded with a Western code page shows µ as two characters.
    for code_page in "latin-1", "cp1252":
        with suppress(UnicodeError):
            return text.encode(code_page).decode("utf-8")
    return text


def millimetres_in(unit: str) -> float:
    """Return the length of a scan's unit in millimetres. No unit counts as a millimetre."""
    return MICROMETRES.get(unit, 1e3) / 1e3
