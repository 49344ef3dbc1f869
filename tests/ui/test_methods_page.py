"""The Methods page covers the model check, and lists every work that it names."""

import re

from influence_core.checks.results import LABELS
from influence_ui.methods.sections import sections


def text_of(part):
    if isinstance(part, list):
        return " | ".join(map(text_of, part))
    return part if isinstance(part, str) else text_of(getattr(part, "children", None) or "")


def test_every_check_of_the_model_is_explained():
    text = text_of(sections()["Model check"]).lower()
    assert [label for label in LABELS.values() if f"| {label} |" not in text] == []


def test_every_cited_work_is_in_the_references():
    content = sections()
    works = text_of(content.pop("References")).split(" | ")
    listed = [re.findall(r"([A-Z][a-z]+), [A-Z]\.", work) for work in works]
    citation = r"([A-Z][a-z]+(?: and [A-Z][a-z]+)?)(?:'s| et al| \(\d{4}\))"
    cited = set(re.findall(citation, text_of(list(content.values()))))
    assert {"Poon and Poon", "Zhu and Lee", "Cook"} <= cited
    assert [names for names in cited if names.split(" and ") not in listed] == []
