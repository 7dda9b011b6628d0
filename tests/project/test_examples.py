"""The demo and the manual's code run as written."""

import re
import subprocess
import sys
from pathlib import Path

from PIL import Image

from tests.support.service import clean_environment

ROOT = Path(__file__).parents[2]


def python(*arguments, cwd, **variables):
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(
        command, cwd=cwd, env=clean_environment(**variables), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def example(page):
    return re.search(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)[1]


def test_the_demo_shows_its_own_three_pages_each_time(tmp_path):
    shown = []
    for _ in range(2):
        output = python(ROOT / "examples" / "demo.py", cwd=tmp_path, IPPFAX_SINKS="null:")
        shown += re.findall(r"^  (\S+\.png)$", output, re.MULTILINE)
    assert len(set(shown)) == len(shown) == 6
    for path in shown:
        with Image.open(tmp_path / path) as page:
            assert page.size == (2480, 3508)
            assert page.convert("L").getextrema() == (0, 255)


def test_the_consumer_example_reads_what_the_producer_example_writes(tmp_path):
    Image.new("L", (300, 150), 90).save(tmp_path / "terms.pdf", resolution=300)
    python("-c", example("sending.md"), cwd=tmp_path)
    assert python("-c", example("library.md"), cwd=tmp_path).startswith("2 pages")
    with Image.open(tmp_path / "page-2.pgm") as page:
        assert page.size == (200, 100)
        assert abs(page.getpixel((100, 50)) - 90) <= 2
