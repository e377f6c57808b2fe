"""From the text of cells to numbers."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable

import numpy as np

from bayesdfm import check
from bayesdfm.data.calendar.spelling import is_date
from bayesdfm.errors import DataError, DataWarning, warn

_MISSING = re.compile(
    r"[.\u2026]*|[-\u2013\u2014]+|:(?:\s*\(?[a-z|@]{1,4}\)?)?|\.[a-z]|/|\*+|nan|null|none|<na>|-\(\d\)"
    r"|[(\[]?n\.?[/ ]?[ade]\.?[)\]]?|\([dsxlcz]\)|\[[cuxz]\]|x|#n/?a|#(?:value|div/0|num|ref)!",
    re.I,
)
# As in "1.5 p", "1.5r", "1.5(P)" and "1.5*"; but "2m", "5B" and "5 bn" are units.
_FLAG = re.compile(
    r"(?<=[\d%)])(?:\s+(?!bn)[bcdefinprsuz]{1,3}|\s+[A-FPR]|[pPrR]|(?<=[.\d]\d)[AC-F]|\s*[(\[][A-Za-z]{1,3}[)\]]"
    r"|\s*[*\u2020]+)$"
)
_BARE = re.compile(r"[-+]?(inf|[.,]?\d[\d\s.,'\u2019]*(e[-+]?\d+)?)", re.I)
_DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WIDE = {0xFF01 + k: 0x21 + k for k in range(94)}  # the full-width forms of East Asian text
_STANDING_IN = (-99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0, 9999.0, 99999.0, 999999.0)


def is_missing(text: str) -> bool:
    """Tell whether a text is empty, or a usual mark for a missing value."""
    return not text or _MISSING.fullmatch(text) is not None


def _bare(text: str) -> str:
    """Take off flags and signs of percent and currency, and write a negative with a hyphen."""
    text = _FLAG.sub("", text.translate(_WIDE)).strip("%$€£¥ \u00a0\u202f")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip("%$€£¥ ")
    if re.fullmatch(r"[\d.,]+[.,]\d+-", text):
        text = "-" + text[:-1]
    return re.sub(r"^[-\u2212\u2013△▲]\s*[$€£¥]?", "-", text)


def is_number(text: str) -> bool:
    """Tell whether a text looks like a number, under either decimal mark."""
    if not text or not (_BARE.fullmatch(text) or _BARE.fullmatch(_bare(text))):
        return False
    return not re.fullmatch(r"\d+\.\d\d?(\.\d+)+", text)  # a date, or a code such as 01.1.2


def plainly_a_date(text: str) -> bool:
    """Tell whether a text is a date, and could not be a number."""
    return not is_number(text) and is_date(text)


def parse_numbers(
    cells: np.ndarray,
    delimiter: str,
    decimal: str | None,
    missing: Collection[str],
    describe: Callable[[int, int], tuple[str, str]],
) -> np.ndarray:
    """Convert a table of texts to floats. `describe` gives a cell's series, and its place."""
    check.choice("decimal", decimal, [None, ".", ","])
    texts = cells.ravel().tolist()
    if missing:
        texts = ["" if x in missing else x for x in texts]
    whole = "|".join(texts)
    decimal = decimal or (
        "." if delimiter == "," and "," not in whole else _decimal_mark(texts, delimiter)
    )
    values = _plain(whole, len(texts)) if decimal == "." else None
    if values is None:
        values = _one_by_one(texts, decimal, lambda k: describe(*divmod(k, cells.shape[1])))
    out = np.reshape(values, cells.shape)
    out[np.isin(out, [x for text in missing if (x := _unusual(text, ".")) is not None])] = np.nan
    _warn_of_stand_ins(out, describe)
    return out


def _plain(whole: str, count: int) -> np.ndarray | None:
    """Read at once `count` texts, joined by bars, if all are empty or plain, as most files' are."""
    if not whole.isascii() or not whole.strip("| \t\r\n"):
        return None
    bars = np.flatnonzero(np.frombuffer(f"|{whole}|".encode(), np.uint8) == ord("|"))
    filled, out = np.diff(bars) > 1, np.full(count, np.nan)
    try:
        found = np.loadtxt([whole.replace("|", " ")], comments=None, ndmin=1)
    except ValueError:
        return None
    if len(filled) != count or len(found) != filled.sum():  # a text had a bar or a space in it
        return None
    out[filled] = found
    return out


def _one_by_one(
    texts: list[str], decimal: str, describe: Callable[[int], tuple[str, str]]
) -> np.ndarray:
    values, flagged = [], []
    foreign = "." if decimal == "," else "_"  # which Python would take, but must not here
    for text in texts:
        try:
            if foreign in text:
                raise ValueError
            values.append(float(text.replace(decimal, ".")) if text else math.nan)
        except ValueError:
            if (value := _unusual(text, decimal)) is None:
                series, place = describe(len(values))
                raise DataError(
                    f"Series '{series}' holds text: '{text}' on {place}. Replace it with a number, "
                    f"or if it marks a missing value pass missing='{text}'."
                ) from None
            values.append(value)
            flagged += [text] * bool(_FLAG.search(text) or re.match(r":\s*\S", text))
    if flagged:
        warn(
            f"The flags on {len(flagged)} values, as in '{flagged[0]}', are not read.", DataWarning
        )
    return np.array(values)


def _unusual(text: str, decimal: str) -> float | None:
    """Read a mark, or a number with more than digits; None if it is neither."""
    if is_missing(text):
        return math.nan
    text, group = _bare(text), "[ '\u00a0\u202f\u2019" + ("." if decimal == "," else ",") + "]"
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({group}\d\d)*({group}\d{{3}})+(\{decimal}\d*)?", text):
        text = re.sub(group, "", text)
    if re.fullmatch(rf"(?i)[-+]?(\d+\{decimal}?\d*|\{decimal}\d+)(e[-+]?\d+)?", text):
        return float(text.replace(",", "."))
    return None


def _decimal_mark(texts: list[str], delimiter: str) -> str:
    marked = [
        x
        for x in map(_bare, _some(texts))
        if re.fullmatch(r"[-+]?[\d\s.,']*[.,]\d+([eE][-+]?\d+)?", x)
    ]
    votes = Counter[str]()
    for text in (x for x in marked if not _DOUBTFUL.fullmatch(x)):
        last = "," if text.rfind(",") > text.rfind(".") else "."
        votes[last if text.count(last) == 1 else ",."[last == ","]] += 1
    if votes:
        return votes.most_common(1)[0][0]
    hundreds = delimiter != "," and any(len(x) == 3 and x.isdigit() for x in texts)  # 980, 1.010
    if not marked or (delimiter != ";" and not hundreds and "," not in "".join(marked)):
        return "."
    raise DataError(
        f"'{marked[0]}' could have a decimal mark or a thousands separator. "
        "Pass decimal='.' or decimal=','."
    )


def _some(texts: list[str]) -> Iterable[str]:
    """Return the texts that have a mark; of a great many, enough of those that are in no doubt."""
    marked = [x for x in texts if "." in x or "," in x]
    clear = marked if len(marked) <= 2000 else [x for x in marked if not _DOUBTFUL.fullmatch(x)]
    return (clear or marked)[:: 1 + len(clear or marked) // 2000]


def _warn_of_stand_ins(values: np.ndarray, describe: Callable[[int, int], tuple[str, str]]) -> None:
    """Some publishers write -99.99 or the like for a missing value."""
    suspect = np.isin(values, _STANDING_IN)
    for i in np.flatnonzero(suspect.any(axis=0)).tolist():
        others, row = np.abs(values[~suspect[:, i], i]), int(suspect[:, i].argmax())
        if (usual := others[~np.isnan(others)]).size and np.quantile(usual, 0.99) < abs(
            values[row, i]
        ) / 2:
            series, place = describe(row, i)
            warn(
                f"Series '{series}' is {values[row, i]:g} on {place}. If that marks a missing "
                f"value, pass missing={values[row, i]:g}.",
                DataWarning,
            )
            return
