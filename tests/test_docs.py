"""The manual's snippets run, its links lead somewhere, and its reference is whole."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import jupytext
import numpy as np
import pytest
import typer
from matplotlib import pyplot

import rangevital as rv
from rangevital import plugins
from rangevital.cli.main import app
from rangevital.simulation.files import write_simulation

ROOT = Path(__file__).parents[1]
README, TUTORIAL = ROOT / "README.md", ROOT / "docs/tutorial.md"
PAGES = [README, ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
COMMANDS = typer.main.get_command(app).commands


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    """The files that the pages speak of."""
    folder, made = tmp_path_factory.mktemp("docs"), rv.simulate("iwr6843", "still", duration_s=41)
    write_simulation(made, folder / "adc_data.bin", lambda share: None, overwrite=True)
    shutil.copy(folder / "adc_data.cfg", folder / "profile.cfg")
    rv.save(made.recording, folder / "study/p01/rest.nc")
    with rv.open_recording(folder / "adc_data.bin") as recording:
        rv.save(rv.process(recording, step_s=5), folder / "results/adc_data.vitals.nc")
    for name in ("ecg.csv", "beats.txt", "study/p01/rest_ecg.csv"):
        np.savetxt(folder / name, made.truth.beats_s, header="beats")
    (folder / "study/manifest.csv").write_text("file,reference\np01/rest.nc,p01/rest_ecg.csv\n")
    return folder


@pytest.fixture
def run_page(tmp_path, monkeypatch, run_cli):
    """Run a page's snippets in order, and return their variables. Commands that need more than files only parse."""

    def run_command(line):
        name, *arguments = shlex.split(line.partition(" > ")[0], comments=True)
        COMMANDS[name].make_context(name, [*arguments])
        has_input = not arguments or arguments[0].startswith("-") or Path(arguments[0]).exists()
        if has_input and name not in ("live", "emulate") and not {"--live", "--scheduler"} & set(arguments):
            done = run_cli(name, *arguments)
            assert done.code == 0, f"{line}: {done.err}"

    def run(page, folder, **names):
        monkeypatch.chdir(folder)
        for language, code in re.findall(r"```(\w*)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
            if language == "python":
                (tmp_path / "snippet.py").write_text(code, encoding="utf-8")
                names = runpy.run_path(str(tmp_path / "snippet.py"), names)
            elif not language:
                for line in re.findall(r"^rangevital (.*)", code, re.MULTILINE):
                    run_command(line)
        return names

    pyplot.switch_backend("agg")
    monkeypatch.setattr(pyplot, "show", lambda: None)
    yield run
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted(set(PAGES) - {README, TUTORIAL}), ids=lambda page: page.name)
def test_snippets_run(page, examples, tmp_path, run_page):
    run_page(page, shutil.copytree(examples, tmp_path / "here"), rv=rv, rangevital=rv, np=np)


@pytest.mark.slow
def test_the_readme_needs_no_files_but_the_demos(tmp_path, run_page):
    names = run_page(README, tmp_path)
    assert names["rates"].heart_bpm.median() == pytest.approx(72, abs=3)
    assert (tmp_path / "results/rangevital-demo.html").exists()
    assert (tmp_path / "results/agreement.csv").exists()


@pytest.mark.slow
def test_the_tutorial_shows_what_its_text_says(tmp_path, run_page):
    names = run_page(TUTORIAL, tmp_path)
    assert names["agreement"]["mae_bpm"] < 1
    first = names["table"].loc["p01"]
    assert first.breathing_bpm["before"] == pytest.approx(14, abs=2)
    assert np.isnan(first.breathing_bpm["hold"])
    assert first.heart_bpm["hold"] == pytest.approx(66, abs=3)


def test_the_notebook_is_the_tutorial():
    text, notebook = (
        [(cell.cell_type, cell.source, cell.get("outputs")) for cell in jupytext.read(path).cells]
        for path in (TUTORIAL, TUTORIAL.with_suffix(".ipynb"))
    )
    assert notebook == text, "Edit docs/tutorial.md, clear the notebook's outputs, and run `make notebook`."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        if "://" in target:
            continue
        path = page.parent / target if target else page
        assert path.exists(), target
        titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_reference_names_all_that_is_public():
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [
        name for name in (*rv.__all__, *COMMANDS, *rv.plot.__all__, *plugins.__all__) if f"`{name}" not in reference
    ] == []
    assert [name for name in rv.dsp.__all__ if f"`{name}`" not in manual] == []
    flags = {flag for command in COMMANDS.values() for option in command.params for flag in option.opts if "--" in flag}
    assert sorted(flag for flag in flags if flag not in manual) == []
