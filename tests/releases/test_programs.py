"""A program written for a release keeps working. Add one with each release."""

import hashlib
import subprocess
import sys
from pathlib import Path

import pytest

CHECKSUMS = {"0_1": "32dfffbd6c43", "0_2": "802e503c8971", "0_3": "f21968520bb6"}


@pytest.mark.parametrize("release", CHECKSUMS)
def test_program(release, tmp_path):
    program = Path(__file__).with_name(f"program_{release}.py")
    checksum = hashlib.sha256(program.read_text("utf-8").encode()).hexdigest()
    assert checksum[:12] == CHECKSUMS[release], "a released program is never edited"
    done = subprocess.run([sys.executable, program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
