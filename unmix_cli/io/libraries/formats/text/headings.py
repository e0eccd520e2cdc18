"""What the headings of a library table mean, and how a name is kept from being taken for one."""

import math
import re
from collections.abc import Iterable

_UNIT = r"nm|[uµμ]m|nanomet(?:er|re)s?|micromet(?:er|re)s?|microns?|cm\^?[-⁻][1¹]|1/cm"
_WAVELENGTH_WORDS = (
    r"wave ?(?:length|lenght|number)s?|wave|wv?l[ns]?|wvn|wv|wav|lambda|λ|cwl|cent(?:er|re)s?"
    r"|wellenl(?:ä|ae|a)nge|longueurs? d.onde|longitud de onda|lunghezza d.onda|golflengte"
    r"|comprimento de onda|波长|波長|длина волны"
)
_WAVELENGTH = re.compile(
    rf"(?:(?:band|cent(?:er|re|ral)) ?)?(?:{_WAVELENGTH_WORDS})(?: cent(?:er|re))?(?: in)?"
    rf"(?: ?(?:{_UNIT}))?|(?:x |bands? )?(?:{_UNIT})"
)
_BAND = re.compile(r"(?:bands?|channels?|chan)(?: ?(?:number|num|no|nr|index|id|name))?")
_FWHM = re.compile(rf"(?:fwhm|band ?width)(?: (?:{_UNIT}))?")
_GOOD_BANDS = re.compile(r"bbl|bad band list|good (?:bands?|wavelengths?)")
_NOT_A_SPECTRUM = re.compile(
    r"(?:std?|st ?dev|std ?dev|standard deviation|errors?|uncertainty)"
    r"|(?:rad|irrad|norm dn|raw counts|dn) (?:ref|target)"
)
_QUANTITY = re.compile(
    r"(?:reflectance|reflectivity|reflect|refl|rfl|values?|y|data)?(?: ?(?:%|percent(?:age)?|1 0))?"
)
_UNITS_ROW = re.compile(rf"{_UNIT}|-|1|fraction|unitless|{_QUANTITY.pattern}")
_PERCENT = re.compile(r"[(\[] ?(?:%|percent(?:age)?) ?[)\]]|refl\w*\W*(?:%|percent)|^% ?(?:refl|$)")
_NUMBERED = re.compile(
    r"(?:(?P<band>b|band|ch|channel)|x|r|w|wl|wvl|wave|wavelength|nm|refl?|rfl|rrs)?[ _.]?"
    rf"(?P<number>\d{{1,6}}(?:[.,]\d+)?)[ _]?(?P<unit>{_UNIT})?"
)
_WAVELENGTH_IN_BRACKETS = re.compile(rf"[^(]*\((?P<number>\d+(?:\.\d+)?) ?(?P<unit>{_UNIT})\)")

# In order of preference.
NAME_HEADINGS = (
    *("spectra names", "spectrum name", "name", "names", "sample name", "endmember", "material"),
    *("label", "spectrum", "spectra", "sample", "sample id", "id"),
)
CLASS_HEADINGS = ("class", "classes", "class name", "classname")


def plain(heading: str) -> str:
    """A heading in lower case, with single spaces for its punctuation."""
    return " ".join(re.sub(r"[_.,:#()\[\]{}]|(?<!1)/", " ", heading[:200].casefold()).split())


def is_wavelength(heading: str) -> bool:
    return bool(_WAVELENGTH.fullmatch(plain(heading)))


def is_band(heading: str) -> bool:
    return bool(_BAND.fullmatch(plain(heading)))


def is_axis(heading: str) -> bool:
    return is_wavelength(heading) or is_band(heading)


def is_fwhm(heading: str) -> bool:
    return bool(_FWHM.fullmatch(plain(heading)))


def is_good_bands(heading: str) -> bool:
    return bool(_GOOD_BANDS.fullmatch(plain(heading)))


def is_by_product(heading: str) -> bool:
    """Whether a column holds what a spectrometer writes beside reflectance."""
    return bool(_NOT_A_SPECTRUM.fullmatch(plain(heading)))


def is_quantity(heading: str) -> bool:
    """Whether a heading is empty or says what was measured, such as `Reflectance (%)`."""
    return bool(_QUANTITY.fullmatch(plain(heading)))


def is_units_row(cells: Iterable[str]) -> bool:
    return all(_UNITS_ROW.fullmatch(plain(cell)) for cell in cells)


def says_percent(heading: str) -> bool:
    return bool(_PERCENT.search(heading[:200].casefold()))


def wavelength_unit(heading: str) -> str | None:
    """The unit that a heading such as `Wavelength (µm)` states."""
    words = plain(heading)
    if "wavenumber" in words.replace(" ", ""):
        return "wavenumber"
    found = re.search(rf"(?:{_UNIT})$", words)
    return found[0] if found else None


def band_position(label: str) -> float:
    """The number in a label such as `450 nm`, `X450` or `Band 3`; NaN for any other text."""
    label = label[:200].casefold()
    found = _WAVELENGTH_IN_BRACKETS.fullmatch(label) or _NUMBERED.fullmatch(label)
    if not found:
        return math.nan
    number = float(found["number"].replace(",", "."))
    marked = found["unit"] or found.groupdict().get("band")
    return number if marked or number >= 200 or not number.is_integer() else math.nan


def find_heading(headings: Iterable[str], wanted: Iterable[str]) -> str | None:
    """The heading that matches the earliest of `wanted`, whatever its case and punctuation."""
    by_words = {plain(heading): heading for heading in reversed(list(headings))}
    return next((by_words[plain(word)] for word in wanted if plain(word) in by_words), None)


def escape_name(name: str) -> str:
    """Put an apostrophe before a name that would be taken for a formula or for a heading."""
    return f"'{name}" if _needs_escape(name) else name


def unescape_name(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _needs_escape(cell) else cell


def _needs_escape(name: str) -> bool:
    name = name.lstrip("'")
    meanings = (is_axis, is_fwhm, is_good_bands, is_by_product, is_quantity)
    return name.lstrip().startswith(tuple("=+-@")) or any(test(name) for test in meanings)
