"""The manual's examples run, its links lead somewhere, and it names every key."""

import ast
import re
from pathlib import Path

import pytest
from omegaconf import OmegaConf

ROOT = Path(__file__).parents[1]
PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", PAGES[page], re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def defined_names(scope):
    for node in scope.body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
            yield from (f"{node.name}.{inner}" for inner in defined_names(node))
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            yield re.match(r"\w*", ast.unparse(node))[0]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}  # a page's examples build on each other
    for example in examples(page):
        exec(compile(example, f"an example in {page.name}", "exec"), names)


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        prose = re.sub(r"```.*?```|`[^`\n]*`", "", text, flags=re.S)
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name} links to {name}"
            assert not anchor or anchor in anchors(target), f"{page.name} links to #{anchor}"


def test_the_table_of_the_paper_names_code_and_tests_that_exist():
    page = PAGES[ROOT / "docs/reproducing-the-paper.md"]
    rows = [line.split("|") for line in page.splitlines() if "::" in line]
    assert len(rows) > 20
    for *_, code, tests, _ in rows:
        for folder, cell in ("lpn_pipeline", code), ("tests", tests):
            for file, name in re.findall(r"`(\S+)::(\S+)`", cell):
                source = (ROOT / folder / file).read_text(encoding="utf-8")
                assert name in defined_names(ast.parse(source)), f"{file} has no {name}"


def test_every_key_of_the_reconstruct_command_is_documented(run):
    config = OmegaConf.create(run("reconstruct --cfg job").out)
    keys = set()
    for name, value in OmegaConf.to_container(config).items():
        keys |= {f"{name}.{key}" for key in value} if isinstance(value, dict) else {name}
    # Choosing a group sets these.
    keys -= {"defaults", "dataset.name", "algorithm.name", "problem.name", "problem.modality"}
    manual = "".join(PAGES.values())
    assert not {key for key in keys if not key.startswith("hydra.") and f"`{key}`" not in manual}
