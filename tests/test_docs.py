"""The manual's snippets run, its links lead somewhere, and its reference is whole."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import typer

import rangevital as rv
from rangevital import plugins
from rangevital.cli.main import app
from rangevital.simulation.files import write_simulation

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
COMMANDS = typer.main.get_command(app).commands
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    """The files that the pages speak of."""
    folder, made = tmp_path_factory.mktemp("docs"), rv.simulate("iwr6843", "still", duration_s=41)
    write_simulation(made, folder / "adc_data.bin", lambda share: None, overwrite=True)
    shutil.copy(folder / "adc_data.cfg", folder / "profile.cfg")
    rv.save(made.recording, folder / "study/p01/rest.nc")
    with rv.open_recording(folder / "adc_data.bin") as recording:
        rv.save(rv.process(recording, step_s=5), folder / "results/adc_data.vitals.nc")
    for name in ("ecg.csv", "study/p01/rest_ecg.csv"):
        np.savetxt(folder / name, made.truth.beats_s, header="beats")
    (folder / "study/manifest.csv").write_text("file,reference\np01/rest.nc,p01/rest_ecg.csv\n")
    return folder


@pytest.mark.slow
@each_page
def test_snippets_run_and_commands_that_need_more_than_files_parse(page, examples, tmp_path, monkeypatch, run_cli):
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "here"))
    names = {"rv": rv, "rangevital": rv, "np": np}
    for language, code in re.findall(r"```(\w*)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        if language == "python":
            (tmp_path / "snippet.py").write_text(code, encoding="utf-8")
            names = runpy.run_path(str(tmp_path / "snippet.py"), names)
        for line in re.findall(r"^rangevital (.*)", code * (not language), re.MULTILINE):
            name, *arguments = shlex.split(line.partition(" > ")[0], comments=True)
            COMMANDS[name].make_context(name, [*arguments])
            has_input = not arguments or arguments[0].startswith("-") or Path(arguments[0]).exists()
            if has_input and name not in ("demo", "live", "emulate") and "--scheduler" not in arguments:
                done = run_cli(name, *arguments)
                assert done.code == 0, f"{line}: {done.err}"


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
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
