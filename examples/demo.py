"""Starts a receiver, sends it a generated fax over IPP, says where the pages are, and stops it again.

python examples/demo.py [FOLDER]
"""

import os
import re
import shlex
import subprocess
import sys
import time
from pathlib import Path

from ippfax.load.samples import fax, photo_page, text_page

IPPFAX = [sys.executable, "-m", "ippfax"]
START_SECONDS = 60


def wait_for_uri(receiver: subprocess.Popen[bytes], log: Path) -> str:
    deadline = time.monotonic() + START_SECONDS
    while receiver.poll() is None and time.monotonic() < deadline:
        if found := re.search(r"listening on (\S+) ", log.read_text()):
            return found[1]
        time.sleep(0.05)
    raise SystemExit(f"The receiver did not start:\n{log.read_text()}")


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    document, data, log = folder / "fax.pdf", folder / "data", folder / "receiver.log"
    document.write_bytes(fax([text_page(1), photo_page(2), text_page(3)]))
    print(f"Made a three-page PDF/is fax: {document}", flush=True)

    # The user's own IPPFAX_* variables could point the demo at a real printer.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("IPPFAX_")}
    earlier = set(data.rglob("page-*.png"))
    with log.open("wb") as stderr:
        serve = [*IPPFAX, "serve", "--port", "0", "--data", str(data)]
        receiver = subprocess.Popen(serve, stderr=stderr, env=environment)
    try:
        uri = wait_for_uri(receiver, log)
        print(f"Started a receiver at {uri}\n", flush=True)
        send = [*IPPFAX, "send", uri, str(document), "--name", "Demo fax", "--to", "Front desk", "--quiet"]
        if subprocess.run(send, env=environment).returncode:
            raise SystemExit(f"The fax was not delivered. The receiver's log is {log}")
    finally:
        receiver.terminate()
        receiver.wait()

    print("\nThe pages are here:")
    for page in sorted(set(data.rglob("page-*.png")) - earlier):
        print(f"  {page}")
    again = shlex.join(
        [os.path.relpath(Path(sys.executable).with_name("ippfax")), "serve", "--data", str(data)]
    )
    print(f"\nTo see the fax in the inbox, run this and open http://127.0.0.1:8631/\n  {again}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "demo"))
