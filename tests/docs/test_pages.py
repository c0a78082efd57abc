"""The code in the docs runs, and their links lead somewhere."""

import re

import pytest

from pages import ROOT, run_page
from partitions import assert_partition

PAGES = [ROOT / "README.md", ROOT / "reference" / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_lesson():
    lesson = run_page("reference/README.md")  # its blocks assert what its text says
    assert_partition(lesson["pixels_only"], 54)


def test_the_readme():
    assert_partition(run_page("README.md")["labels"], 400)


def test_the_page_on_segment():
    page = run_page("docs/segment.md")
    assert (page["refined"] == page["labels"]).mean() > 0.8
    assert len(page["results"]) == 4


def test_the_page_on_learning():
    page = run_page("docs/learning.md")
    assert page["score"].gain > 0.2
    assert_partition(page["labels"], 16)


def test_the_page_on_merging():
    page = run_page("docs/merging.md")
    assert_partition(page["fine"], 1600)
    assert_partition(page["labels"], 100)


def test_the_page_on_labelling():
    classes = run_page("docs/labelling.md")["classes"]
    assert (classes[125:165, 250:330] == 1).mean() > 0.9
    assert (classes[:, 450:] == 2).mean() > 0.9


def test_the_page_on_video():
    *_, before, after = run_page("docs/video.md")["labels"]
    assert (before[:, 4:] == after[:, :-4]).mean() > 0.8


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
