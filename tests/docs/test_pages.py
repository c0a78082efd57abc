"""The code in the docs runs, and their links lead somewhere."""

import re
import shlex

import pytest

from benchmarks.doc_examples import run_page
from benchmarks.doc_tables import ROOT, pages
from partitions import assert_partition
from seedscv._app.cli.main import build_parser

PAGES = [*pages(), ROOT / "CONTRIBUTING.md", ROOT / "reference" / "README.md"]


def test_the_lesson():
    lesson = run_page("reference/README.md")  # its blocks assert what its text says
    assert_partition(lesson["pixels_only"], 54)


def test_the_readme():
    assert_partition(run_page("README.md")["labels"], 400)


def test_the_page_on_merging():
    assert_partition(run_page("docs/merging.md")["labels"], 100)


def test_the_page_on_the_learned_preset():
    assert_partition(run_page("docs/learned.md")["labels"], 400)


def test_the_page_on_regions():
    page = run_page("docs/regions.md")
    assert len(page["table"]) == 400
    assert (page["colours"] == page["image"][page["rows"], page["columns"]]).all()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_commands_have_only_real_flags():
    texts = (page.read_text(encoding="utf-8") for page in PAGES)
    blocks = re.findall(r"```sh\n(.*?)```", "\n".join(texts), re.DOTALL)
    commands = re.findall(r"^seedscv (.+)", "\n".join(blocks), re.MULTILINE)
    assert len(commands) > 10
    for command in commands:
        assert "run" in build_parser().parse_args(shlex.split(command, comments=True)), command
