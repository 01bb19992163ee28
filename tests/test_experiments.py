import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_the_reproduction_page_is_what_the_scripts_write(tmp_path):
    script = ROOT / "experiments" / "reproduce.py"
    subprocess.run(
        [sys.executable, script], env=os.environ | {"THISTLE_DOCS": str(tmp_path)}, check=True
    )

    def claims(folder):
        """The page without our own column, whose last digits may differ between machines."""
        lines = (folder / "concepts/reproduction.md").read_text(encoding="utf-8").splitlines()
        return {tuple(line.split("|")[:3]) for line in lines if "not found" not in line}

    written = claims(tmp_path)
    assert len(written) > 100
    assert written <= claims(ROOT / "docs")
