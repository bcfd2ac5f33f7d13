"""Do the tests notice a fault planted in the engine? `python benchmarks/mutants.py [COUNT] [SEED]`.

cosmic-ray lists every mutant of `engine/`, and a seeded sample of them is tried, each in a copy of
the project. Mutants of annotations and of a lone `*` are left out, as they fail on import. One of
a kernel first meets the quick tests with compilation off, and is compiled only if it survives them.
"""

import ast
import os
import random
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import Queue

from cosmic_ray.ast import ast_nodes, get_ast_from_path
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator, operator_names

ROOT = Path(__file__).parents[1]
LIBRARIES = ("engine", "stats", "strategies", "datastore", "reports", "research")
WORKERS, PATIENCE = 2, 240  # seconds, after which a mutant is taken to hang

QUICK = ["books", "money", "orders", "round_trips"]
LOOP = [*QUICK, "dates", "portfolios", "bad_input", "inputs", "against_ledger", "scans"]
RESULTS = ["proposals", "figures", "notes", "benchmark", "metrics"]
STATE = ["invariance", "checkpoints"]
# The tests that concern a file or a folder. The rest of the suite could only catch more.
TESTS = {
    "kernel": [*LOOP, "proposals", "notes", "invariance", "fleets"],
    "scan.py": ["scans", "bad_input", "invariance", *LOOP],
    "results": [*RESULTS, "portfolios", "orders", "counter", "against_ledger"],
    "checkpoint.py": [*STATE, "dates"],
    "fleet.py": ["fleets"],
    "logbook.py": ["fleets", "scans"],
    "replay.py": ["replay"],
    "counter.py": ["counter"],
    "cluster.py": ["cluster"],
    **{
        f"{name}.py": ["describe", "resuming_functions"]
        for name in ("describe", "definition", "reach", "bytecode")
    },
}
STRATEGIES = [
    f"tests/strategies/test_{name}.py" for name in ("targets", "function", "reversion", "signals")
]


def within_annotations(path):
    """Return a test of whether a line and column lie in a type annotation."""
    notes = [
        note
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        for note in (getattr(node, "annotation", None), getattr(node, "returns", None))
        if note is not None
    ]
    spans = [((n.lineno, n.col_offset), (n.end_lineno, n.end_col_offset)) for n in notes]
    return lambda place: any(first <= place < last for first, last in spans)


def every_mutant():
    names = [name for name in sorted(operator_names()) if not get_operator(name).arguments()]
    for path in sorted((ROOT / "engine").rglob("*.py")):
        nodes, is_annotation = list(ast_nodes(get_ast_from_path(path))), within_annotations(path)
        lines = path.read_text(encoding="utf-8").splitlines()
        for name in names:
            operator = get_operator(name)()
            places = [start for node in nodes for start, _ in operator.mutation_positions(node)]
            for occurrence, place in enumerate(places):
                if not is_annotation(place) and lines[place[0] - 1].strip() != "*,":
                    yield path.relative_to(ROOT), name, occurrence, place[0]


def copy_of_project(folder):
    """Lay the package out as it is installed. Times are kept, and with them compiled code."""
    shutil.copytree(ROOT / "app", folder / "crossings")
    for name in LIBRARIES:
        shutil.copytree(ROOT / name, folder / "crossings" / name)
    shutil.copytree(ROOT / "tests", folder / "tests")
    shutil.copy(ROOT / "pyproject.toml", folder)
    return folder


def passes(folder, tests, **environment):
    data = os.environ.get("CROSSINGS_DATA", ROOT.parent / "shared" / "data")
    environment |= {"PYTHONPATH": str(folder), "CROSSINGS_DATA": str(data)}
    command = [sys.executable, "-m", "pytest", "-x", "-q", "--tb=no", *tests]
    patience = PATIENCE / 5 if "NUMBA_DISABLE_JIT" in environment else PATIENCE
    try:
        done = subprocess.run(
            command, cwd=folder, env=os.environ | environment, capture_output=True, timeout=patience
        )
    except subprocess.TimeoutExpired:
        print(f"The next from worker {folder.name} hung for {patience:g} s.", flush=True)
        return False
    return done.returncode == 0


def engine_tests(names):
    return [f"tests/engine/test_{name}.py" for name in names]


def survives(folder, path, original):
    names = TESTS.get(path.name) or TESTS.get(path.parts[1], [*LOOP, *STATE, "notes"])
    tests = engine_tests(dict.fromkeys(names)) + STRATEGIES
    if "kernel" not in path.parts and "jit import" not in original:
        return passes(folder, tests)
    if not passes(folder, engine_tests(QUICK), NUMBA_DISABLE_JIT="1"):
        return False
    with tempfile.TemporaryDirectory() as cache:
        return passes(folder, tests, NUMBA_CACHE_DIR=cache)


def try_mutant(mutant, folders):
    path, name, occurrence, line, number = mutant
    folder = folders.get()
    target = folder / "crossings" / path
    original, times = target.read_text(encoding="utf-8"), target.stat()
    mutated = mutate_code(original, get_operator(name)(), occurrence)
    target.write_text(mutated, encoding="utf-8")
    survived = survives(folder, path, original)
    target.write_text(original, encoding="utf-8")
    os.utime(target, ns=(times.st_atime_ns, times.st_mtime_ns))
    folders.put(folder)
    changed = mutated.splitlines()[line - 1].strip()
    print(number, "SURVIVED" if survived else "caught", f"{path}:{line}", name, changed, flush=True)
    return survived


def main(count=100, seed=0, *only):
    """Try a sample of the mutants; or, given their numbers, only some of that sample."""
    mutants, folders = list(every_mutant()), Queue()
    with tempfile.TemporaryDirectory() as place, ThreadPoolExecutor(WORKERS) as pool:
        for worker in range(WORKERS):
            folders.put(copy_of_project(Path(place) / str(worker)))
        unchanged = folders.queue[0]
        assert passes(unchanged, engine_tests(QUICK), NUMBA_DISABLE_JIT="1"), "The tests fail."
        everything = engine_tests({name for names in TESTS.values() for name in names})
        assert passes(unchanged, [*everything, *STRATEGIES, "-n", "2"]), "The tests fail."
        chosen = random.Random(seed).sample(mutants, count)
        chosen = [(*mutant, n) for n, mutant in enumerate(chosen) if n in only or not only]
        survivors = sum(pool.map(lambda mutant: try_mutant(mutant, folders), chosen))
    tried = len(chosen)
    print(f"The tests caught {tried - survivors} of {tried} mutants, out of {len(mutants):,}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
