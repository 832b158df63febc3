"""Following an error's hint gives the right table, or a different and further question."""

import csv
import io
import json
import re
import shlex

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from studies.reading.reading_support import CASES, USUAL, counts, table

import hetmix as hm
from hetmix.studies.reading.options import column_hint, hint

STRING = r'"(?:[^"\\]|\\.)*"'
HINT = re.compile(rf'(?:columns=\{{"(\w+)": ({STRING})\}}|(\w+)=({STRING})) \(--')


def followed(content, truth):
    """Read as a user would who adds each first hint, and looks up its blanks in `truth`."""
    options, questions = {"columns": {}}, []
    while True:
        try:
            return hm.read(io.BytesIO(content), **options)
        except hm.InputError as error:
            message = str(error)
        assert message not in questions and "\n" not in message
        questions.append(message)
        match = HINT.search(message)
        assert match, message
        name = match[1] or match[3]
        value = json.loads(match[2] or match[4])
        chosen = options["columns"] if match[1] else options
        assert name not in chosen, questions
        chosen[name] = truth[name] if value == "NAME" else value


def quoted_row(titles):
    csv.writer(line := io.StringIO(), lineterminator="").writerow(titles)
    return line.getvalue()


ARMS = [
    ("t", "c"),
    ("1", "2"),
    ("aspirin", "placebo"),
    ("PCI", "CABG"),
    ("Steroid", "No steroid"),
    ("A", "B"),
]
EVENTS = ["events", "deaths", "flare", "ep1", "wound infection", "Rückfälle"]
SIZES = ["n", "total", "patients", "Umfang"]


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(ARMS),
    st.sampled_from(EVENTS),
    st.sampled_from(SIZES),
    st.sampled_from(["{what}_{arm}", "{arm} {what}", "{what} ({arm})"]),
    st.sampled_from([None, "stroke", "itch", "age"]),
    st.booleans(),
)
@example(("Steroid", "No steroid"), "ep1", "n", "{what}_{arm}", "stroke", False)
@example(("Steroid", "No steroid"), "ep1", "Umfang", "{what}_{arm}", "stroke", True)
def test_hints_for_a_row_per_study(arms, events, size, pattern, other, control_first):
    def title(what, side):
        return pattern.format(what=what, arm=arms[side])

    truth = {"events_treat": title(events, 0), "n_treat": title(size, 0)}
    truth |= {"events_control": title(events, 1), "n_control": title(size, 1)}
    columns = list(zip(truth.values(), ["{a}", "{n}", "{c}", "{m}"], strict=True))
    columns = columns[2:] + columns[:2] if control_first else columns
    # The other outcome has the same counts in the treated arm alone, so that crossing the two would
    # show.
    columns += [(title(other, 0), "{a}"), (title(other, 1), "{y}")] if other else []
    titles, cells = zip(*columns, strict=True)
    text = table(quoted_row(["study", *titles]), ",".join(["{study}", *cells]))
    found = counts(followed(text.encode(), truth | {"control": arms[1], "treated": arms[0]}))
    assert found == USUAL or (
        other != "age" and found == [[a, n, c + 1, m] for a, n, c, m in USUAL]
    )


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(["study", "who"]),
    st.sampled_from(["arm", "treatment", "regimen"]),
    st.sampled_from(EVENTS),
    st.sampled_from(SIZES),
    st.sampled_from(
        [("Drug", "Placebo"), ("Aspirin", "Heparin"), ("2", "1"), ("Tight control", "Diet")]
    ),
    st.booleans(),
)
def test_hints_for_a_row_per_arm(label, arm, events, size, arms, two_outcomes):
    rows = [f"{{study}},Death,{arms[1]},{{c}},{{m}}", f"{{study}},Death,{arms[0]},{{a}},{{n}}"]
    rows += (
        [f"{{study}},Rash,{arms[1]},{{y}},{{m}}", f"{{study}},Rash,{arms[0]},{{x}},{{n}}"]
        if two_outcomes
        else []
    )
    text = table(f"{label},what,{arm},{events},{size}", *rows)
    truth = {"labels": label, "arm": arm, "events": events, "n": size, "control": arms[1]}
    assert counts(followed(text.encode(), truth)) == USUAL


@pytest.mark.parametrize(
    "name",
    [
        "two_outcomes.csv",
        "outcomes_column.csv",
        "merged_study.xlsx",
        "no_header.csv",
        "long_hint.csv",
        "hint_repeats.csv",
    ],
)
def test_hints_for_the_cases(name):
    truth = {"events_treat": "#2", "n_treat": "#3", "events_control": "#4", "n_control": "#5"}
    found = counts(followed((CASES / name).read_bytes(), truth))
    assert found == USUAL[: len(found)] and len(found) > 1


def test_hints_for_repeated_titles():
    truth = {"events_treat": "Deaths"}
    assert (
        counts(
            followed(table("Study,Deaths,N,Deaths,N", "{study},{a},{n},{c},{m}").encode(), truth)
        )
        == USUAL
    )


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.text(" ab$'\"\\()%#=,;é<*", min_size=1, max_size=8))
def test_a_hint_can_be_pasted_into_python_and_into_a_shell(name):
    for text, words in (
        (hint("control", name), ["--control", name]),
        (column_hint("n", name), ["--column", f"n={name}"]),
    ):
        match = HINT.match(text)
        assert json.loads(match[2] or match[4]) == name
        assert shlex.split(text[match.end() - 2 : -1]) == words
