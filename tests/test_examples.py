import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
QUICKSTART = ROOT / "examples" / "quickstart.py"
EXAMPLES = sorted(set((ROOT / "examples").glob("*.py")) - {QUICKSTART})


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_passes_its_own_checks_and_shows_a_labelled_picture(script, monkeypatch):
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.append(plt.gcf().axes[0]))
    monkeypatch.setattr(sys, "argv", [str(script)])
    try:
        runpy.run_path(str(script), run_name="__main__")
    finally:
        plt.close("all")
    (ax,) = shown
    assert ax.has_data()
    assert ax.get_xlabel()
    assert ax.get_ylabel()


def test_the_quickstart_prints_the_published_value(capsys):
    runpy.run_path(str(QUICKSTART))
    assert "f(0) = 0.65741153378" in capsys.readouterr().out


def test_the_gallery_shows_every_study():
    gallery = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    assert [path.name for path in EXAMPLES if path.name not in gallery] == ["overview.py"]
