"""A private network of loopback alone, with its own D-Bus and Avahi. No multicast can leave it.

Whatever is started inside ends with the command, because the process table is private too.
"""

import functools
import os
import subprocess
import sys
from pathlib import Path

from tests.support.tools import need, unavailable

ROOT = Path(__file__).parents[2]
INSIDE = "IN_PRIVATE_TEST_NETWORK"
PROGRAMS = ("ip", "mount", "dbus-daemon", "avahi-daemon")


def private(*command):
    """The command line that runs `command`, from the project's root, in a fresh private network."""
    for program in PROGRAMS:
        need(program)
    unshare = [need("unshare"), "--net", "--mount", "--pid", "--kill-child", "--mount-proc", f"--wd={ROOT}"]
    if subprocess.run([*unshare, "true"], capture_output=True).returncode:
        unavailable("making a private network needs root")
    return [*unshare, sys.executable, "-m", __name__, *map(str, command)]


def in_private_network(test):
    """Decorates a plain test: it is run by a second pytest, inside. Fixtures are set up in both."""
    if os.environ.get(INSIDE):
        return test

    @functools.wraps(test)
    def outside(*_, **__):
        node = os.environ["PYTEST_CURRENT_TEST"].removesuffix(" (call)")
        command = private(sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", node)
        environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
        run = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert run.returncode == 0, run.stdout + run.stderr
        if "1 passed" not in run.stdout:
            unavailable(run.stdout)

    return outside


def _furnish():
    assert os.getpid() == 1, "only for use through private()"

    def run(program, *arguments):
        subprocess.run([need(program), *arguments], check=True, stdin=subprocess.DEVNULL)

    run("ip", "link", "set", "dev", "lo", "multicast", "on", "up")
    run("mount", "--types", "tmpfs", "private", "/run")
    Path("/run/dbus").mkdir()
    run("dbus-daemon", "--system", "--nopidfile", "--fork")
    run("avahi-daemon", "--no-chroot", "--no-rlimits", "--no-drop-root", "--daemonize")


if __name__ == "__main__":
    _furnish()
    sys.exit(subprocess.run(sys.argv[1:], env={**os.environ, INSIDE: "1"}).returncode)
