"""Build the site with Zensical: `python docs/site/build.py FOLDER`.

The README is the home page, the tutorial is run, and formulas become MathML. That needs no script,
so the site works with no network. Zensical has no hooks, so this is done on a copy of the pages.
"""

import re
import shutil
import subprocess
import sys
from base64 import b64decode
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from latex2mathml.converter import convert
from nbclient import NotebookClient

DOCS = Path(__file__).parents[1]


def tutorial(pages: Path) -> str:
    """As Markdown, with its outputs. Its figures are put among the pages."""
    notebook = nbformat.read(DOCS / "tutorial.ipynb", as_version=4)
    with TemporaryDirectory() as folder:
        cells = NotebookClient(notebook, resources={"metadata": {"path": folder}}).execute().cells
    parts = []
    for cell in cells:
        parts.append(f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source)
        for output in cell.get("outputs", ()):
            shown = output.get("data", {"text/plain": output.get("text", "")})
            if "image/png" in shown:
                name = f"pictures/tutorial-{len(parts)}.png"
                (pages / name).write_bytes(b64decode(shown["image/png"]))
                parts.append(f"![The figure that this cell draws]({name})")
            elif "text/html" in shown:
                table = shown["text/html"].replace(' border="1" class="dataframe"', "")
                parts.append(f"<div>{table}</div>")
            elif output.get("name") != "stderr" and shown["text/plain"]:
                parts.append(f"```text\n{shown['text/plain']}\n```")
    return "\n\n".join(parts)


def as_mathml(found: re.Match[str]) -> str:
    # Other viewers of Markdown break lines only within `gathered`. Here each is a formula.
    lines = re.sub(r"\\(begin|end){gathered}", "", found[1]).split("\\\\")
    formulas = [convert(line.strip(), display="block") for line in lines]
    if unknown := re.findall(r"\\[a-zA-Z]+", "".join(formulas)):
        sys.exit(f"A formula has {unknown[0]}, which latex2mathml does not know.")
    return "\n\n".join(f'<div class="formula">{formula}</div>' for formula in formulas)


def copy_pages(pages: Path) -> None:
    shutil.copytree(DOCS, pages, ignore=shutil.ignore_patterns("site", "tutorial-output"))
    shutil.copytree(DOCS.parent / "examples", pages / "examples")
    texts = {page.name: page.read_text("utf-8") for page in DOCS.glob("*.md")}
    for name, page in (("README", "index"), ("CHANGELOG",) * 2, ("CONTRIBUTING",) * 2):
        text = (DOCS.parent / f"{name}.md").read_text("utf-8")
        texts[f"{page}.md"] = re.sub(r'(\]\(|src=")docs/', r"\1", text)
    texts["tutorial.md"] = tutorial(pages)
    for name, text in texts.items():
        text = text.replace("](../", "](").replace("(tutorial.ipynb)", "(tutorial.md)")
        (pages / name).write_text(re.sub(r"(?ms)^```math\n(.*?)^```", as_mathml, text), "utf-8")


if __name__ == "__main__":
    with TemporaryDirectory() as project:
        copy_pages(Path(project, "docs"))
        shutil.copy(Path(__file__).with_name("zensical.toml"), project)
        build = [sys.executable, "-m", "zensical", "build", "--strict"]
        subprocess.run(build, cwd=project, check=True)
        shutil.copytree(Path(project, "site"), sys.argv[1], dirs_exist_ok=True)
