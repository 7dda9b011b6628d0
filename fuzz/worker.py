"""The process that fuzzes one target. `python -m fuzz` starts it, with the sanitizer preloaded.

An exception, or an input that passes a limit, is saved and the run goes on. A crash or a hang ends it.
"""

import ctypes
import pkgutil
import random
import sys
import time
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import atheris

from fuzz.build import HOOKS, LIBRARY
from fuzz.harness import scaled_limits
from fuzz.mutation import mutate

# For one input, read twice by instrumented code.
MAX_CPU_SECONDS = 10
MAX_HEAP_BYTES = 64 << 20

MUTATOR = ctypes.PYFUNCTYPE(ctypes.c_size_t, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_size_t, ctypes.c_uint)

hooks, process = ctypes.PyDLL(HOOKS), ctypes.PyDLL(None)
hooks.heap_peak.restype = ctypes.c_size_t
process.LLVMFuzzerMutate.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_size_t]


def load_target(name):
    """Imports the lazy parts too: instrumenting them later would count against an input's limits."""
    with atheris.instrument_imports(include=["pdfis", "ippfax"]):
        targets = import_module("fuzz.targets").TARGETS
        for package in ("pdfis.render", "pdfis.security") if name in ("raster", "document") else ():
            for module in pkgutil.iter_modules(import_module(package).__path__):
                import_module(f"{package}.{module.name}")
    if not Path(sys.modules["pdfis"].__file__).is_relative_to(LIBRARY):
        raise SystemExit(f"pdfis was not imported from the instrumented copy in {LIBRARY}")
    return targets[name]


def check(target, given, findings):
    hooks.reset_heap_peak()
    start = time.process_time()
    try:
        target(given)
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        name = f"{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}"
        save(findings / name, given, "".join(traceback.format_exception(error)))
    if (seconds := time.process_time() - start) > MAX_CPU_SECONDS:
        save(findings / "slow", given, f"took {seconds:.1f} s of CPU time\n")
    if (peak := hooks.heap_peak()) > MAX_HEAP_BYTES:
        save(findings / "memory", given, f"took {peak >> 20} MiB of heap\n")


def save(path, given, explanation):
    """Keeps the shortest input of each kind."""
    with suppress(FileNotFoundError):
        if path.stat().st_size <= len(given):
            return
    path.write_bytes(given)
    path.with_suffix(".txt").write_text(explanation)


def mutate_bytes(data, most):
    buffer = ctypes.create_string_buffer(data[:most], most)
    size = process.LLVMFuzzerMutate(buffer, min(len(data), most), most)
    return buffer[:size]


def main(name, findings, *options):
    target = load_target(name)

    @MUTATOR
    def mutator(address, size, most, seed):
        changed = mutate(target, ctypes.string_at(address, size), random.Random(seed), mutate_bytes)[:most]
        ctypes.memmove(address, changed, len(changed))
        return len(changed)

    ctypes.c_void_p.in_dll(hooks, "mutator").value = ctypes.cast(mutator, ctypes.c_void_p).value
    hooks.watch_heap()
    arguments = [name, f"-max_len={target.max_bytes}", f"-artifact_prefix={findings}/", *options]
    atheris.Setup(arguments, lambda given: check(target, given, Path(findings)))
    with scaled_limits():
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
