"""What a sweep says about its closest combination."""

import pytest

from apportion.studies.sweep_figures import summarize_point
from apportion.studies.sweep_page import sweep_page


def facts(**distances):
    points = [
        {"values": {"algorithm": name}, "metrics": summarize_point([{"distance": each} for each in own])}
        for name, own in distances.items()
    ]
    document = {"scenario": "case", "vary": {"algorithm": list(distances)}, "points": points}
    return dict(sweep_page(document | {"seeds": 2, "confidence": 0.95, "resumed": 0, "failures": []}).facts)


@pytest.mark.parametrize(
    ("a", "b", "shown"), [(1e-9, 1e-12, "under 0.0001%"), (0, 1e-9, "under 0.0001%"), (0.0501, 0.05, "5.0%")]
)
def test_distances_that_read_alike_are_tied(a, b, shown):
    closest = facts(a=[a], b=[b], c=[0.2])["Closest"]
    assert closest == f"2 combinations are tied, at a mean distance of {shown}: algorithm = a; algorithm = b"


def test_a_lead_within_the_confidence_intervals_is_not_called_clear():
    found = facts(a=[0.10, 0.11], b=[0.11, 0.12], c=[0.5, 0.5])
    assert found["Closest"].startswith("algorithm = a, at")
    assert found["Not clearly worse"] == "algorithm = b (the confidence intervals overlap)"
