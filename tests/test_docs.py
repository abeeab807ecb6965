import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from hemsim.inputs.sections.validation import all_keys
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.M | re.S)


def follow(page):
    """Do what the page says. Yields what each command printed, and what the page shows."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = None
    for language, text in blocks(page):
        if language in ("yaml", "csv"):
            Path(text.split("\n")[0].removeprefix("# ")).write_text(text, encoding="utf-8")
        elif language in ("sh", "python"):
            command = ["bash", "-ec"] if language == "sh" else [sys.executable, "-c"]
            environment = {**os.environ, "PATH": path}
            printed = subprocess.check_output([*command, text], env=environment, encoding="utf-8")
        elif language == "text":
            yield printed, text


@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("your-own-aircraft.md", 4),
        ("studies.md", 4),
        ("stops.md", 1),
        ("failures.md", 1),
        ("controller.md", 2),
        ("worst-case.md", 2),
        ("day.md", 1),
    ],
)
def test_the_worked_examples_print_what_they_show(here, name, least):
    printed, shown = zip(*follow(ROOT / "docs" / name), strict=True)
    assert printed == shown and len(shown) >= least and all(shown)


def test_the_readme_shows_the_real_table(run):
    assert ("text", run("compare").stdout) in blocks(ROOT / "README.md")


def test_every_key_is_documented():
    manual = " ".join(page.read_text(encoding="utf-8") for page in PAGES)
    keys = {key[-1] for key in all_keys()}
    assert {key for key in keys if not re.search(rf"[`.{{]{key}[`.:]", manual)} == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r'(?:\]\(|src=")([^)#"]*)#?([^)"]*)', page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [each.lower().replace(" ", "-") for each in headings]
