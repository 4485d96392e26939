import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "experiments/README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=name)
def test_examples_run(page, tmp_path):
    """A page's examples run as one script, with JAX's default precision."""
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    done = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_first_command_of_the_readme(cli, tmp_path):
    command = blocks(ROOT / "README.md", "sh")[0].split("/bin/jaxsample")[1]
    done = cli(*command.replace("--show", "").split())
    assert done.stdout.count("±") >= 12
    assert list(tmp_path.rglob("curves.png"))


@pytest.mark.parametrize("page", PAGES, ids=name)
@pytest.mark.quick
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def test_the_commands_for_tables(cli, tmp_path):
    page = ROOT / "docs/how-to/tables.md"
    (tmp_path / "space.toml").write_text(blocks(page, "toml")[0])
    (tmp_path / "runs.csv").write_text(blocks(page, "csv")[0])
    suggest, _, run, _ = (
        line.split("#")[0].split()[1:] for line in blocks(page, "sh")[0].splitlines()
    )
    assert len(cli(*suggest).stdout.splitlines()) == 1 + 4

    # A few runs are enough here; test_cli_study.py goes on to predict and report.
    (tmp_path / "solver.py").write_text("import sys; print(sum(map(float, sys.argv[2:])))")
    run[run.index("100")] = "8"
    run[run.index("./solver") : run.index("--t")] = [sys.executable, "solver.py"]
    assert "7 results and 1 failures" in cli(*run).stdout
