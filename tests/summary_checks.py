"""A reader's checks on an analysis as it prints: its words against its numbers, and its size.

They read the text alone, as a person would. The tests and the corpus benchmark both use them.
"""

import math
import re

from hetmix.studies.measures import is_one_arm, is_ratio

NUMBER = r"-?\d+(?:\.\d+)?(?:e-?\d+)?"
INTERVAL = rf"({NUMBER}) \((?:\d+% credible interval )?({NUMBER}) to ({NUMBER})\)"
P_VALUE = r"\(p [=<] ([\d.]+)\)"
# What a note must speak of, to explain a missing or infinite value in each column.
EXPLANATIONS = {
    "effect": "effect|ratio|RR|OR",
    "tau2": "τ²",
    "loglik": "loglik",
    "effect_lower": "interval for the effect",
    "effect_upper": "interval for the effect",
    "tau2_lower": "interval for τ²",
    "tau2_upper": "interval for τ²",
}


def unexplained(model):
    """The missing values of a saved row that none of its notes speaks of."""
    notes = " ".join(model["notes"])
    return [
        name
        for name, words in EXPLANATIONS.items()
        if model[name] is None and not re.search(words, notes)
    ]


def numbers(pattern, text):
    found = re.search(pattern, text)
    return found and [float(group) for group in found.groups()]


def of_the_effect(text, none):
    if not (headline := numbers(rf"the (?:mean|average) [a-z ]+ is {INTERVAL}", text)):
        return {"no estimate without a reason": "can be estimated" not in text}
    _, lower, upper = headline
    lowest, highest = numbers(rf"expect ({NUMBER}) to ({NUMBER})", text)
    share, side = re.search(r"(\d+)% chance of being (below|above)", text).groups()
    exact = re.search(
        rf"exact conditional interval of a common \w+ is (?:up to ({NUMBER})|({NUMBER}) or more)",
        text,
    )
    claims = re.search(r"is (rarer|commoner) with|(below|above) \d on average", text)
    return {
        "a benefit is claimed": bool(re.search(r"is rarer with|below \d on average", text))
        and upper >= none,
        "a harm is claimed": bool(re.search(r"is commoner with|above \d on average", text))
        and lower <= none,
        "no effect is allowed": "compatible with no effect" in text and not lower <= none <= upper,
        "the exact test disagrees": bool(claims and exact)
        and (float(exact[1] or 0) > 1 or float(exact[2] or 1) < 1),
        "a prediction is narrower than the mean": (
            math.log(highest / lowest) < 0.9 * math.log(upper / lower)
        )
        if none and lowest > 1e-3
        else False,
        "a chance is out of line": (highest < none if side == "below" else lowest > none)
        != (int(share) > 97)
        and int(share) not in (97, 98)
        and none not in (lowest, highest),
    }


def of_one_arm(text):
    _, lower, upper = numbers(rf"the typical [a-z ]+ is {INTERVAL}", text)
    lowest, highest = numbers(rf"expect ({NUMBER}) to ({NUMBER})", text)
    return {
        "a prediction is narrower than the mean": lowest > lower and highest < upper,
        "a treatment is spoken of": "treatment" in text or "no effect" in text,
    }


def of_the_variation(text):
    tau = numbers(rf"the SD of the true [\w ]+, is {INTERVAL}", text)
    if not tau:
        return {"variation is claimed untested": "differ by more than chance" in text}
    (p,) = numbers(rf"(?:than chance|show it|the \w+ varies) {P_VALUE}", text)
    return {
        "variation is claimed": "differ by more than chance" in text and p >= 0.05,
        "variation is denied": bool(
            re.search(r"no clear evidence that the \w+ varies|does not show it", text)
        )
        and p < 0.05,
        "yes beside a τ of 0": "s differ by more" in text and tau[1] == 0,
        "no beside a τ above 0": bool(re.search(r"no clear evidence that the \w+ varies", text))
        and tau[1] > 0,
        "a shape is denied without variation": "not normal" in text and p >= 0.05,
    }


def of_the_shape(text, k):
    criteria = re.search(
        r"AIC is (?:([\d.]+) (better|worse)|the same) and BIC (?:([\d.]+) (better|worse)|the same)",
        text,
    )
    sizes = [float(size or 0) for size in criteria.group(1, 3)] if criteria else [0]
    sides = set(criteria.group(2, 4)) if criteria else set()
    decided = k >= 8 and min(sizes) > 2
    return {
        "not normal": "not normal" in text and not (decided and sides == {"better"}),
        "normal": "Nothing speaks against" in text and not (decided and sides == {"worse"}),
    }


def of_the_tests(text):
    claimed = re.findall(rf"(?:The \w+ goes with .*?|true control risk is higher) {P_VALUE}", text)
    denied = re.findall(rf"no clear evidence that the \w+ goes with .*? {P_VALUE}", text)
    return {
        "an association is claimed": any(float(p) >= 0.05 for p in claimed),
        "an association is denied": any(float(p) < 0.05 for p in denied),
    }


def faults(analysis):
    text, screen = analysis.summary, repr(analysis).splitlines()
    measure = analysis.measure
    intervals = [map(float, found) for found in re.findall(INTERVAL, text)]
    found = {
        "an infinite or missing number": bool(re.search(r"\b(inf|nan)\b|[ (]-[ )]", text)),
        "an estimate outside its interval": any(
            not low <= value <= high for value, low, high in intervals
        ),
        "more than one screen": len(screen) >= 40,
        "wider than 100 columns": max(map(len, screen + analysis.to_text(full=True).splitlines()))
        > 100,
        **(
            of_one_arm(text) if is_one_arm(measure) else of_the_effect(text, int(is_ratio(measure)))
        ),
        **of_the_variation(text),
        **of_the_shape(text, analysis.studies.k),
        **of_the_tests(text),
    }
    return [fault for fault, present in found.items() if present]
