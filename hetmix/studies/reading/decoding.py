"""From bytes to text, for files that may not say how they are encoded."""

import codecs
import re

from hetmix._text.errors import InputError
from hetmix.studies.reading.options import hint

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Bytes that are not UTF-8 are held as lone surrogates until their code page is known.
_STRAY = re.compile("[\udc80-\udcff]")
_WORD = re.compile("[A-Za-z\udc80-\udcff]+")
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_RARE_IN_WESTERN = re.compile("[\ufffd‚ƒˆ‹¤¦¨¬¯¸]")


def decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and a note if its code page had to be inferred."""
    encoding = next(
        (name for mark, name in _MARKS if data.startswith(mark)), encoding or _unmarked_utf16(data)
    )
    if encoding:
        try:
            return data.decode(encoding).lstrip("\ufeff"), []
        except (LookupError, ValueError):
            raise InputError(
                f"The file is not text in {encoding}; give {hint('encoding', 'cp1252')} or another."
            ) from None
    if data[:2000].count(0) > 20:
        raise InputError(
            "The file is in no format that hetmix reads; save the table as CSV or xlsx."
        )
    text = data.decode("utf-8-sig", "surrogateescape")
    stray = _STRAY.search(text)
    if not stray:
        return text, []
    if _looks_western(text[stray.start() - min(stray.start(), 50) :][:100_000]):
        return text.translate(_WESTERN), [_inferred("cp1252")]
    if _looks_russian(cyrillic := data.decode("cp1251", "replace")):
        return cyrillic, [_inferred("cp1251")]
    line = text.count("\n", 0, stray.start()) + 1
    raise InputError(
        f"Line {line} is not UTF-8, and its code page is unclear; save the file as UTF-8, or give "
        f"{hint('encoding')}, such as cp1251 (Cyrillic), cp1253 (Greek), gbk, cp932 (Japanese) or "
        "cp949 (Korean)."
    )


def _inferred(encoding: str) -> str:
    return (
        f"The file is not UTF-8 and was read as {encoding}; if labels look wrong, give "
        f"{hint('encoding')}."
    )


def _unmarked_utf16(data: bytes) -> str | None:
    even = data[0:400:2]
    odd = data[1:400:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 10:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 10 else None


def _looks_western(text: str) -> bool:
    """Western accents stand among plain letters; other scripts make whole words of high bytes."""
    for word in set(_WORD.findall(text)):
        high = len(_STRAY.findall(word))
        if (high > 1 and high > 2 * (len(word) - high)) or _RARE_IN_WESTERN.search(
            word.translate(_WESTERN)
        ):
            return False
    return True


def _looks_russian(text: str) -> bool:
    """Other code pages, read as Cyrillic, give words of mixed case and of the rarer letters."""
    found = re.findall(r"[^\x00-\x7f\W]+", text[:100_000])
    letters = "".join(found).lower()
    cased = all(word.istitle() or word.islower() or word.isupper() for word in found)
    common, vowels = (sum(map(letters.count, group)) for group in ("оеаинтсрвлк", "аеиоуыя"))
    titled = any(word.istitle() for word in found)
    return cased and titled and common >= 0.55 * len(letters) and vowels >= 0.28 * len(letters) > 1
