"""Every example in the README and the docs runs: each page in order, in an empty folder of its own.

A `python` block is executed, and so is each `gridswap` or `cd` line of a `sh` block. A comment on the line above
a block changes that:

    <!-- not run: REASON -->    it needs a server, a download or the reader's own files, or is a fragment
    <!-- slow -->               the page is left out of `make test`, and runs in CI
    <!-- file: NAME -->         the block is saved under that name, for later blocks
"""

import os
import re
import shlex
import subprocess
import sys
import textwrap
from dataclasses import dataclass
from pathlib import Path

import pytest

from gridswap._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCED = re.compile(
    r"^(?P<comments>(?: *<!--.*-->\n)*) *```(?P<language>\w*)\n(?P<text>(?s:.*?))^ *```$", re.MULTILINE
)
COMMAND = re.compile(r"(?:\$ )?(?:\.venv/bin/)?((?:gridswap|cd) .*)")


@dataclass(frozen=True)
class Block:
    line: int
    language: str
    text: str
    comments: list[str]

    @property
    def file(self):
        return next((note.removeprefix("file: ") for note in self.comments if note.startswith("file: ")), None)

    @property
    def commands(self):
        lines = self.text.replace("\\\n", " ").splitlines() if self.language in ("sh", "bash", "console") else []
        return [found[1] for line in lines if (found := COMMAND.fullmatch(line.strip()))]


def examples(markdown):
    blocks = (
        Block(
            markdown.count("\n", 0, found.start("text")),
            found["language"],
            textwrap.dedent(found["text"]),
            re.findall(r"<!-- *(.*?) *-->", found["comments"]),
        )
        for found in FENCED.finditer(markdown)
    )
    wanted = (block for block in blocks if block.file or block.commands or block.language == "python")
    return [block for block in wanted if not any(note.startswith("not run: ") for note in block.comments)]


def run_command(command, monkeypatch):
    """In this process, which saves importing the solvers each time, unless the line needs a shell."""
    words = shlex.split(command, comments=True)
    if {"|", ">", "&&"} & set(words):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        subprocess.run(["bash", "-o", "pipefail", "-c", command], env={**os.environ, "PATH": path}, check=True)
    elif words[0] == "cd":
        monkeypatch.chdir(words[1])
    else:
        monkeypatch.setattr(sys, "argv", words)
        with pytest.raises(SystemExit) as ended:
            main()
        assert not ended.value.code, f"`{command}` exits with {ended.value.code}"


def run_page(markdown, name, monkeypatch):
    monkeypatch.setattr(sys, "path", [str(Path.cwd()), *sys.path])
    namespace = {"__name__": "__main__"}
    for block in examples(markdown):
        if block.file:
            Path(block.file).parent.mkdir(parents=True, exist_ok=True)
            Path(block.file).write_text(block.text, encoding="utf-8")
            monkeypatch.delitem(sys.modules, Path(block.file).stem, raising=False)
        elif block.language == "python":
            exec(compile("\n" * block.line + block.text, name, "exec"), namespace)
        else:
            for command in block.commands:
                run_command(command, monkeypatch)


def pages_with_examples():
    for page in PAGES:
        if blocks := examples(page.read_text(encoding="utf-8")):
            marks = [pytest.mark.slow] if any("slow" in block.comments for block in blocks) else []
            yield pytest.param(page, id=page.relative_to(ROOT).as_posix(), marks=marks)


@pytest.mark.parametrize("page", list(pages_with_examples()))
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page.read_text(encoding="utf-8"), str(page), monkeypatch)


@pytest.mark.parametrize(
    ("block", "failure"),
    [
        ("```sh\ngridswap check \\\n  absent  # why\n```\n", AssertionError),
        ("```python\n1 / 0\n```\n", ArithmeticError),
    ],
)
def test_a_broken_example_fails_unless_it_is_excused(block, failure, monkeypatch):
    with pytest.raises(failure):
        run_page(f"```text\noutput\n```\n\n{block}", "page", monkeypatch)
    assert examples(f"<!-- not run: a reason -->\n{block}") == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_to_files(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCED.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)[^)]*\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_architecture_page_names_only_code_that_exists():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    source = "\n".join(
        path.read_text(encoding="utf-8") for top in ("online", "sim") for path in (ROOT / top).rglob("*.py")
    )
    named = set(re.findall(r"`(_?[A-Z][a-z]\w+)(?:\.(\w+))?`", page))
    assert len(named) > 30
    assert [name for name, _ in named if not re.search(rf"^class {name}\b", source, re.MULTILINE)] == []
    assert [
        member for _, member in named if member and not re.search(rf"(def {member}\(| {member}: )", source)
    ] == []
    for path in re.findall(r"`((?:online|sim|tests)/[\w/.-]*)`", page):
        assert (ROOT / path).exists(), path
