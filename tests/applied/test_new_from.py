"""`mcstudy new --from` copies all that a design needs."""

import pytest
from conftest import write

import mcstudy as mc
from mcstudy.design import catalogue
from mcstudy.engine.slurm.submission import frozen_files


@pytest.mark.parametrize("name", catalogue.bundled())
def test_the_copy_of_every_bundled_design_loads(cli, tmp_path, name):
    cli("new", "mine", "--from", name)
    assert mc.load_design(tmp_path / "mine.py").name == "mine"
    frozen = {path.name for path in frozen_files(tmp_path / "mine.py")}
    assert frozen == {path.name for path in tmp_path.iterdir()}  # so `submit` has them too


def test_a_users_design_brings_its_modules_scripts_and_data(cli, tmp_path):
    text = """
        import pathlib, mcstudy as mc
        from tools import RHO
        NOTES = pathlib.Path(__file__).with_suffix(".md").read_text()
        design = mc.Design(name="old", dgp=mc.AR(ar=[RHO]), grid={"T": [40]},
                           methods={"m": mc.Script('r/mine.R')})
    """
    write(tmp_path / "old/study.py", text)
    write(tmp_path / "old/study.md", "")
    reads = "import pathlib\nRHO = float(pathlib.Path(__file__).with_name('rho.txt').read_text())"
    for name, content in {"tools.py": reads, "rho.txt": "0.5", "r/mine.R": "", "x.csv": ""}.items():
        write(tmp_path / "old" / name, content)
    assert "tools.py" in cli("new", "new/mine", "--from", "old/study.py")
    copied = {path.name for path in (tmp_path / "new").rglob("*.*")}
    assert copied == {"mine.py", "mine.md", "tools.py", "rho.txt", "mine.R"}
    assert mc.load_design(tmp_path / "new/mine.py").name == "mine"
    assert "needs a file called" in cli("new", "tools", "--from", "old/study.py", status=2)
