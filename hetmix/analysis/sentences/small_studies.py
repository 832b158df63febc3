"""The answer to the summary's fifth question: whether small studies tell another story."""

import math

from hetmix._text.numbers import chance, p_value
from hetmix._text.words import counted, listing
from hetmix.analysis.findings import Findings
from hetmix.analysis.sentences.effect import quoted
from hetmix.analysis.small_studies import MOST_ADJUSTED

OTHER_CAUSES = (
    "Publication bias is only one cause; small studies may also be less rigorous, or differ in "
    "their participants or treatment."
)


def of_small_studies(findings: Findings) -> list[str]:
    found = findings.small_studies
    if found is None:
        return []
    p = findings.p_values["small_studies"]
    if findings.small_studies_differ:
        said = [
            f"Small studies show {'higher' if found.slope > 0 else 'lower'} "
            f"{findings.measure or 'estimate'}s than large ones ({p_value(p)}).",
            *of_the_largest(findings),
            OTHER_CAUSES,
        ]
        if not found.accounts:
            said.append(
                f"To adjust over {MOST_ADJUSTED:,} studies, call hetmix.models.bias_average."
            )
        return said
    if math.isnan(p):
        said = ["Too few studies differ in size to test for small-study effects."]
    elif findings.small_studies_in_doubt:
        said = [f"Small studies may differ, though their trend is not significant ({p_value(p)})."]
    else:
        said = [
            f"There is no clear evidence of small-study effects ({p_value(p)}), but the test "
            "misses much."
        ]
    said += of_the_largest(findings)
    if findings.bias_is_likely:
        said.append(f"The posterior probability of some bias is {chance(found.prob_bias)}.")
    if adjusted := findings.role("bias_adjusted"):
        said.append(f"Allowing for possible bias gives {quoted(findings, adjusted.effect)}.")
    if findings.small_studies_in_doubt:
        said.append(OTHER_CAUSES)
    return said


def of_the_largest(findings: Findings) -> list[str]:
    found = findings.contradiction
    if found is None:
        return []
    count = len(found.labels)
    subject = f"The {count} largest studies contradict"
    if count == 1:
        subject = f"The largest study ({listing(found.labels)}) contradicts"
    others = counted(findings.k - count, "other", "others")
    return [
        f"{subject} the {others}: {quoted(findings, found.largest)} against "
        f"{quoted(findings, found.rest)}."
    ]
