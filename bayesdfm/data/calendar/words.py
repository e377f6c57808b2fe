"""The names of months, quarters and years in the languages of statistical offices."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

# English, German, French, Spanish, Portuguese, Italian, Dutch, Nordic, Polish and Russian.
_MONTHS = (
    "january januar janner janvier enero janeiro gennaio januari styczen stycznia январь января",
    "february februar fevrier febrero fevereiro febbraio februari luty lutego февраль февраля",
    "march marz maerz mrz mars marzo marco maart mrt marts marzec marca март марта",
    "april avril abril aprile kwiecien kwietnia апрель апреля",
    "may mai mayo maio maggio mei maj maja маи мая",
    "june juni juin junio junho giugno czerwiec czerwca июнь июня",
    "july juli juillet julio julho luglio lipiec lipca июль июля",
    "august aout agosto augustus augusti sierpien sierpnia август августа",
    "september septembre septiembre setiembre setembro settembre wrzesien wrzesnia сентябрь",
    "october oktober octobre octubre outubro ottobre pazdziernika октябрь октября",
    "november novembre noviembre novembro listopada ноябрь ноября",
    "december dezember decembre diciembre dezembro dicembre desember grudzien grudnia декабрь",
)
_ORDINAL = r"(?:\.|o|a|e|er|eme|st|nd|rd|th)?[ .]*"
_HAN = str.maketrans("一二三四", "1234")
_ROMAN = ["i", "ii", "iii", "iv"]
_PARTS = [
    (unit, re.compile(form))
    for unit, forms in {
        "M": [r"(?:mm?|monat)(\d\d?)", r"(\d\d?) ?[月월]份?"],
        "Q": [
            r"(?:[qtk]|kw0|q0|qtr|quart(?:al|er)?|trim(?:estre)?)\.? ?([1-4])",
            rf"([1-4]|i{{1,3}}|iv){_ORDINAL}(?:[qt]|qtr|quart(?:al|er)|trim(?:estre)?|kwartaal|kvartal|vj)\.?",
            r"(i{1,3}|iv)",
            r"第?([1-4])(?:/4|분기|季度?)",
        ],
        "H": [r"(?:[hs]|s0|half) ?([12])", rf"([12]){_ORDINAL}(?:half|halbjahr|semestre)"],
    }.items()
    for form in forms
]
_WHOLE_YEAR = {
    "m13",
    "a1",
    "a01",
    "jj00",
    "q05",
    "s03",
    "annual",
    "year",
    "jahr",
    "annee",
    "ano",
    "anno",
}
_QUARTERS = {"1-3": 1, "4-6": 2, "7-9": 3, "10-12": 4}  # by their months
_ERAS = {"令和": 2018, "平成": 1988, "昭和": 1925, "R": 2018, "H": 1988, "S": 1925}  # their year 0


class Part(NamedTuple):
    """A part of any year."""

    unit: str  # M, Q or H; or Y for all of it
    number: int

    def of(self, year: int) -> str:
        """Write it as a date."""
        return {"M": f"{year}-{self.number:02}", "Y": str(year)}.get(
            self.unit, f"{year}{self.unit}{self.number}"
        )


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.strip().lower())
    return unicodedata.normalize("NFC", "".join(x for x in letters if not unicodedata.combining(x)))


@lru_cache(maxsize=1024)
def month_number(name: str) -> int | None:
    """Return the month that a name, or its first three or more letters, can only be."""
    start = _plain(name).rstrip(".")
    months = [k for k, x in enumerate(_MONTHS, 1) if f" {start}" in f" {x}"]
    return months[0] if len(months) == 1 and len(start) >= 3 and start.isalpha() else None


@lru_cache(maxsize=4096)
def part_of_year(text: str) -> Part | None:
    """Read "March", "M03", "Q1" or "1er trimestre". A bare number is not read."""
    if not 0 < len(text) < 24:
        return None
    text = re.sub(r"\s*(\*+|\(\w\)|\[\w\]|\d\))$|\s[pr]$", "", _plain(text))
    text = text.translate(_HAN) if "季" in text else text
    if number := month_number(text):
        return Part("M", number)
    if text in _WHOLE_YEAR:
        return Part("Y", 1)
    if span := re.fullmatch(r"(\d\d?) ?[-~〜] ?(\d\d?)(?:\.|月期?)", text):
        return Part("Q", number) if (number := _QUARTERS.get(f"{span[1]}-{span[2]}")) else None
    for unit, form in _PARTS:
        if match := form.fullmatch(text):
            number = _ROMAN.index(match[1]) + 1 if match[1] in _ROMAN else int(match[1])
            return Part(unit, number) if 1 <= number <= 12 else None
    return None


def last_of_three(text: str) -> int | None:
    """Return the month that ends a span of three, such as "Nov-Jan" or "nov-dez-jan"."""
    months = [month_number(x) or 0 for x in text.split("-")]
    return months[-1] if all(months) and (months[-1] - months[0]) % 12 == 2 else None


def without_era(text: str) -> str:
    """Write a Japanese date, such as R2.1.31 or 令和2年1月, with its Western year."""
    match = re.fullmatch(r"(令和|平成|昭和|[RHS])(\d\d?|元)(年.*|\.\d\d?\.\d\d?)", text)
    return f"{_ERAS[match[1]] + int(match[2].replace('元', '1'))}{match[3]}" if match else text


def year_number(text: str) -> int | None:
    """Read a year, with any flag after it, or a year of a Japanese era."""
    if match := re.fullmatch(r"(1[789]\d\d|2[01]\d\d) ?(?:[年년*]+|\(\w\)|\[\w+\]|[a-z])?", text):
        return int(match[1])
    match = re.fullmatch(r"(令和|平成|昭和)\s*(\d+|元)\s*年", text)
    return match and _ERAS[match[1]] + int(match[2].replace("元", "1"))
