"""The analyses of a RevMan 5 review (.rm5)."""

import re
from collections.abc import Mapping
from xml.etree.ElementTree import Element

from hetmix._text.errors import InputError
from hetmix._text.words import listing
from hetmix.studies.reading import limits
from hetmix.studies.reading.decoding import decode
from hetmix.studies.reading.options import quoted
from hetmix.studies.reading.reviews import Entry, Outcome, pooling

_DATA = {"DICH": "counts", "CONT": "continuous", "IV": "estimates", "IPD": "o_e", "OTHER": "other"}
_NAMES = {
    "labels": "STUDY_ID",
    "events_treat": "EVENTS_1",
    "n_treat": "TOTAL_1",
    "events_control": "EVENTS_2",
    "n_control": "TOTAL_2",
    "mean_treat": "MEAN_1",
    "sd_treat": "SD_1",
    "mean_control": "MEAN_2",
    "sd_control": "SD_2",
    "estimate": "ESTIMATE",
    "se": "SE",
    "shown": "EFFECT_SIZE",
    "lower": "CI_START",
    "upper": "CI_END",
    "o_e": "O_E",
    "variance": "VAR",
    "estimable": "ESTIMABLE",
}
# An entity that XML itself does not define is escaped with the rest, and so stays as it was typed.
_REPAIRS = (
    (re.compile(r"&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[\da-fA-F]+);)"), "&amp;", "a bare &"),
    (re.compile(r"<(?![A-Za-z_/?!])"), "&lt;", "a bare <"),
    (
        re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]|&#(?:[0-8]|1[124-9]|2\d|3[01]);"),
        " ",
        "a control character",
    ),
    (re.compile(r"(?<=</COCHRANE_REVIEW>)\s*\S.*", re.S), "", "text after its end"),
)


def xml_outcomes(data: bytes, encoding: str | None) -> list[Outcome]:
    """Every analysis of the review, numbered as RevMan numbers them."""
    review, notes = _parsed(data, encoding)
    studies = {study.get("ID", ""): study for study in review.iter("STUDY")}
    outcomes = []
    for position, comparison in enumerate(review.iter("COMPARISON"), 1):
        elements = [
            element for element in comparison if element.tag.removesuffix("_OUTCOME") in _DATA
        ]
        for place, element in enumerate(elements, 1):
            outcomes.append(
                _outcome(
                    element, f"{comparison.get('NO', position)}.{element.get('NO', place)}", studies
                )
            )
    if not outcomes:
        raise InputError(
            "The review holds no analysis of an intervention; give a review that has one."
        )
    for outcome in outcomes:
        outcome.notes = notes
    return outcomes


def _parsed(data: bytes, encoding: str | None) -> tuple[Element, list[str]]:
    """The review, and notes on what had to be mended to read it."""
    from defusedxml import DefusedXmlException, ElementTree

    if data.count(b"<") > limits.XML_TAGS:
        raise InputError(
            f"The XML has more than the limit of {limits.XML_TAGS:,} tags; export its data as CSV."
        )
    faults = (ElementTree.ParseError, ValueError, LookupError)
    notes: list[str] = []
    try:
        try:
            # An editor that saves as UTF-16 leaves the declared encoding as it was.
            wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
            root = ElementTree.fromstring(
                data.decode("utf-16") if wide else data.lstrip(b" \t\r\n")
            )
        except faults:
            text, notes = _mended(data, encoding)
            root = ElementTree.fromstring(text)
    except InputError:
        raise
    except DefusedXmlException:
        raise InputError(
            "The XML declares entities, which are not expanded; save the review again from RevMan."
        ) from None
    except faults as error:
        raise InputError(
            f"The file is not well-formed XML ({quoted(error)}); save it again, or give a CSV."
        ) from None
    if root.tag != "COCHRANE_REVIEW":
        raise InputError(
            f"The XML is {quoted(root.tag)} and not a RevMan 5 review; save the table as CSV or "
            "xlsx."
        )
    return root, notes


def _mended(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text in its true code page, without the slips that editing by hand leaves.

    No tag is added or removed.
    """
    text, notes = decode(data, encoding)
    found = []
    for pattern, replacement, fault in _REPAIRS:
        text, count = pattern.subn(replacement, text)
        if count:
            found.append(fault)
    if found:
        notes = [
            *notes,
            f"The file is not well-formed XML, having {listing(found)}, and was read all the same.",
        ]
    return text.lstrip(), notes


def _text(parent: Element, tag: str) -> str:
    child = parent.find(tag)
    return "" if child is None else " ".join("".join(child.itertext()).split())


def _outcome(element: Element, number: str, studies: Mapping[str, Element]) -> Outcome:
    kind = element.tag.removesuffix("_OUTCOME")
    entries = [_entry(row, "", studies) for row in element.findall(f"{kind}_DATA")]
    for group in element.findall(f"{kind}_SUBGROUP"):
        name = _text(group, "NAME") or f"{number}.{group.get('NO', '')}"
        entries += [_entry(row, name, studies) for row in group.findall(f"{kind}_DATA")]
    return Outcome(
        number,
        _text(element, "NAME"),
        _NAMES,
        data=_DATA[kind],
        measure=_text(element, "EFFECT_MEASURE") or element.get("EFFECT_MEASURE", ""),
        method=element.get("METHOD", ""),
        swap=element.get("SWAP_EVENTS", "NO").upper() in ("YES", "TRUE"),
        pooling=pooling(element.get("TOTALS", "")),
        arms=(_text(element, "GROUP_LABEL_1"), _text(element, "GROUP_LABEL_2")),
        entries=entries,
    )


def _entry(row: Element, subgroup: str, studies: Mapping[str, Element]) -> Entry:
    entry: Entry = {role: row.get(attribute, "").strip() for role, attribute in _NAMES.items()}
    key = row.get("STUDY_ID", "")
    study = studies[key].attrib if key in studies else {}
    entry["estimate"] = entry["estimate"] or entry["shown"]
    return entry | {
        "labels": study.get("NAME") or key.removeprefix("STD-"),
        "year": study.get("YEAR", ""),
        "subgroup": subgroup,
    }
