"""Switch mechanisms off, or halve and double thresholds. docs/mechanisms.md has the results.

python tests/ablation/run.py FOLDER mechanisms|thresholds [PATTERN] [--ranks N]

FOLDER keeps the systems and the unchanged product's results. Each variant meets the structures
that reach it, and a sample of the tests that do. Work is counted, and for mechanisms timed too.
"""

import argparse
import json
import os
import random
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from mechanisms import MECHANISMS
from variants import PACKAGE, thresholds

PANEL = """ground:42000 simp:42000 inclusions:20000:patch composite:4000:patch octet:5000
bracket:5000 casting:5000 slab:4000 bonded:4000 design:3200 breaking:42000""".split()
FOR_TESTS = 1.2  # seconds, for each variant


def launch(variant, probes, repeats=1, notes=False):
    """Results by probe. One that crashes or hangs is a failure, and the last."""
    with TemporaryDirectory() as own:
        task = {"variant": variant, "probes": probes, "repeats": repeats, "notes": notes}
        Path(own, "task").write_text(json.dumps(task | {"folder": str(ARGUMENTS.folder)}))
        # Changed kernels go to a cache of their own. The others come from the package's.
        Path(own, "petsc_fretsaw").symlink_to(PACKAGE / "runtime/kernels/__pycache__")
        caches = {"NUMBA_CACHE_DIR": f"{own}/changed", "XDG_CACHE_HOME": own} if variant else {}
        command = ["timeout", "1200" if notes else "120"]
        command += ["mpirun", "-n", str(ARGUMENTS.ranks)] * (ARGUMENTS.ranks > 1)
        command += [sys.executable, Path(__file__).with_name("probes.py"), Path(own, "task")]
        done = subprocess.run(command, env=os.environ | caches, capture_output=True, text=True)
    lines = [json.loads(line) for line in done.stdout.splitlines() if line.startswith('{"probe"')]
    unfinished = [{"probe": each, "failure": done.stderr[-200:]} for each in probes[len(lines) :]]
    return {each["probe"]: each for each in lines + unfinished[:1]}


def baseline():
    path = ARGUMENTS.folder / f"baseline.{ARGUMENTS.ranks}.json"
    if not path.exists():
        path.write_text(json.dumps(launch("", PANEL, notes=True)))
    return {k: v for k, v in json.loads(path.read_text()).items() if "failure" not in v}


def reaching(module, name):
    """Probes that use the name. It may be an attribute, or feed another constant."""
    own = f"{Path(module).name}:"
    tests = own + name, f":{name}" if name[0] != "_" else own + name, own
    for test in tests:
        is_it = str.startswith if test == own else str.endswith
        found = [
            k for k, v in BASE.items() if any(is_it(each, test) for each in v.get("names", []))
        ]
        if found:
            break
    tested, left = [each for each in found if ":" not in each], FOR_TESTS
    random.Random(name).shuffle(tested)
    tested = [
        each
        for each in tested
        if (left := left - BASE[each]["seconds"]) + BASE[each]["seconds"] > 0
    ]
    return [each for each in found if ":" in each], tested


def judge(variant, timed, tested):
    if unknown := [each for each in timed if each not in BASE]:
        BASE.update(launch("", unknown))
    results = launch(variant, timed + tested)
    failed = [f"{k} {v['failure']}" for k, v in results.items() if "failure" in v]
    ratios = {k: v["work"] / BASE[k]["work"] for k, v in results.items() if "work" in v}
    verdict = "passes" if results else "not reached"
    if ratios:
        best, worst = min(ratios, key=ratios.get), max(ratios, key=ratios.get)
        counts = BASE[worst]["iterations"], results[worst]["iterations"]
        verdict = f"work {ratios[best]:.2f} on {best}, to {ratios[worst]:.2f} on {worst} {counts}"
    if ratios and variant in MECHANISMS:
        turns = [launch(each, [worst], repeats=2)[worst]["seconds"] for each in ("", variant) * 2]
        verdict += f", time {min(turns[1::2]) / min(turns[::2]):.2f}"
    print(f"{variant}: {verdict}", *failed[:3], sep="\n    FAILS ", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("kind", choices=["mechanisms", "thresholds"])
    parser.add_argument("pattern", nargs="?", default="")
    parser.add_argument("--ranks", type=int, default=1)
    ARGUMENTS = parser.parse_args()
    ARGUMENTS.folder.mkdir(exist_ok=True)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    BASE = baseline()
    for each in MECHANISMS if ARGUMENTS.kind == "mechanisms" else thresholds():
        if not re.search(ARGUMENTS.pattern, each):
            continue
        if each in MECHANISMS:
            module, old, _, *named = MECHANISMS[each]
            probes = reaching(module, re.search(r"\w+", old)[0])
            judge(each, *((named[0].split(), []) if named else probes))
        else:
            for factor in (0.5, 2):
                judge(f"{each}*{factor}", *reaching(*each.split(":")))
