import numpy as np
import pytest

from sweep.papers.report import Report


@pytest.mark.parametrize(
    ("text", "computed", "passes"),
    [
        ("0.5370", 0.53704, True),
        ("0.5370", 0.53706, False),
        ("0.269", 0.26949, True),
        ("0.269", 0.2684, False),
        ("0.269", np.nan, False),
        ("0.269", [], False),
        ("0.269", [0.269, 0.269], False),
    ],
)
def test_a_printed_value_must_be_right_to_its_last_digit(text, computed, passes):
    report = Report()
    report.printed("value", text, computed)
    assert (not report.mismatches) == passes
    assert ("MISMATCH" not in str(report)) == passes


def test_a_round_number_is_not_given_half_a_unit():
    report = Report()
    report.printed("value", "1", 1.001, exact=True)
    assert report.mismatches


@pytest.mark.parametrize("computed", [[1, 2.1], [1], [1, 2, 3], [1, np.nan], 1])
def test_every_reference_value_must_be_matched(computed):
    report = Report()
    report.reference("values", [1, 2], computed, atol=0.01, rtol=0.01)
    assert report.mismatches


@pytest.mark.parametrize("evidence", [False, [True, False], []])
def test_a_claim_or_an_erratum_fails_without_evidence(evidence):
    report = Report()
    report.claim("claim", evidence, "found")
    report.erratum("erratum", evidence, "found")
    assert len(report.mismatches) == 2


def test_the_kinds_are_listed_apart_and_a_note_is_not_a_check():
    report = Report()
    report.note("A choice.")
    report.erratum("A slip.", True, "the truth")
    report.claim("A claim.", True, "evidence")
    report.reference("a reference", 2, 2)
    report.printed("a printed value", "0.25", 0.2501)
    sections = [" ".join(section.split()) for section in str(report).split("\n\n")]
    assert sections[0].endswith("ok a printed value paper 0.25 computed 0.2501")
    assert sections[1].endswith("ok a reference reference 2 computed 2")
    assert sections[2].endswith("ok A claim. Found: evidence.")
    assert sections[3].endswith("differs A slip. Found: the truth.")
    assert sections[4].endswith("A choice.")
    assert (report.count, report.mismatches) == (4, [])
