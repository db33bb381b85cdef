"""What a column's name says about it."""

import re
import unicodedata
from typing import Any

_AREA_WORDS = frozenset(
    """area areas domain county district region province prov municipality municipio commune comune
    canton department departement departamento provincia distrito state country tract ward zone
    neighbourhood neighborhood borough parish prefecture gemeinde gemeente kreis landkreis bezirk
    gebiet kommune geoid geo geography fips nuts lau lad msoa lsoa puma nta iso continent""".split()  # noqa: SIM905
)


_ID_WORDS = frozenset({"id", "ids", "code", "cod", "codigo", "key", "serial", "psu", "cluster"})
_CODE_WORDS = frozenset("id ids cod codigo key nr geo geoid fips iso ags".split())  # noqa: SIM905


def plain_name(name: Any) -> str:
    """The form in which 'Area code' and ' AREA  CODE' agree."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def without_accents(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def name_words(name: str) -> list[str]:
    """'eqIncome_2020' as ['eq', 'income', '2020']."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", without_accents(name))
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def names_an_area(name: str) -> bool:
    return not _AREA_WORDS.isdisjoint(name_words(name))


def names_a_code(name: str) -> bool:
    """Whether a column of areas is called after its codes, such as 'FIPS' or 'hracode'."""
    words = name_words(name)
    return not _CODE_WORDS.isdisjoint(words) or any(word.endswith("code") for word in words)


def kind_of_place(*names: str | None) -> str | None:
    """'county', from the first name such as 'county_fips' that says what the areas are."""
    words = (word.removesuffix("code") for name in names for word in name_words(name or ""))
    vague = _CODE_WORDS | {"area", "areas", "geography", "prov"}
    return next((word for word in words if word in _AREA_WORDS and word not in vague), None)


def names_an_id(name: str) -> bool:
    """Whether a column is called such as 'hhid', 'tract' or 'person_key'."""
    words = name_words(name)
    joined = re.fullmatch(r"(hh|case|pers(on)?|unit|resp|p|h|u)id|id(hh|pers)", "".join(words))
    return bool(joined) or not _ID_WORDS.isdisjoint(words) or (words or [""])[-1] in _AREA_WORDS
