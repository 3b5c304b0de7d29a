"""The examples in README.md and docs/ run, page by page, in an empty folder.

A comment on the line above a fenced block changes what happens to it:

    <!-- not run: REASON -->   only its syntax and its scopf options are checked
    <!-- exit: 3 -->           the shell block must end with this exit code
    <!-- file: NAME -->        the block is saved under this name

A page that mentions data/model finds a small model there.
"""

import re
import shlex
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest

from grid.cases import load_case
from grid.problem import define_problem
from scopf.cli import build_parser
from tests.predictors import fit_linear_model

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SHELLS = ("sh", "bash", "shell")
FENCE = re.compile(
    r"^(?:<!-- (not run|exit|file): ([^\n]+) -->\n)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL
)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@dataclass
class Block:
    directive: str
    argument: str
    language: str
    code: str


def text_of(page):
    return page.read_text(encoding="utf-8")


@each_page
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    if "data/model" in text_of(page):
        fit_linear_model(define_problem(load_case("case5_pjm"), gamma=1), tmp_path / "data/model")
    namespace = {}
    for block in (Block(*parts) for parts in FENCE.findall(text_of(page))):
        if block.directive == "file":
            Path(block.argument).write_text(block.code, encoding="utf-8")
        elif block.language == "python":
            code = compile(block.code, page.name, "exec")
            if block.directive != "not run":
                exec(code, namespace)
        elif block.language in SHELLS and block.directive == "not run":
            for line in re.findall(
                r"^(?:\S*/)?scopf ([^|>&;\n]*)", block.code.replace("\\\n", ""), re.M
            ):
                words = shlex.split(line, comments=True)
                build_parser().parse_args([word for word in words if word[0] != "$"])
        elif block.language in SHELLS:
            run = subprocess.run(["bash", "-ec", block.code], capture_output=True, text=True)
            assert run.returncode == int(block.argument or 0), block.code + run.stdout + run.stderr


@each_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", FENCE.sub("", text_of(page))):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("command", ["solve", "dispatch", "check"])
def test_every_option_is_documented(command, capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args([command, "--help"])
    options = set(re.findall(r"--[a-z-]*[a-z]", capsys.readouterr().out)) - {"--help"}
    assert options <= set(re.findall(r"--[a-z-]+", text_of(ROOT / "docs/cli.md")))
