"""Record what release 1 gives ``program.py``, and the files that it writes, in ``data/``.

    git worktree add ../release1 64146fe
    python tests/release1/record.py ../release1

The records never change with the package. Run this only to add a case to the program: whatever
has been recorded is kept.
"""

import argparse
import json
import os
import sys
import warnings
from contextlib import chdir
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

RECORDS = Path(__file__).resolve().parent / "data" / "records.json"


def as_json(value):
    return json.dumps(value, default=lambda array: array.tolist(), ensure_ascii=False)


def in_empty_folder(action):
    with TemporaryDirectory() as folder, chdir(folder):
        return action()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=Path, help="a checkout of release 1")
    checkout = parser.parse_args().checkout.resolve()
    sys.path.insert(0, str(checkout))
    os.environ.update(OMP_NUM_THREADS="1", MPLBACKEND="agg")
    warnings.simplefilter("ignore")

    import program

    import ase_clusteres

    if ase_clusteres.__version__ != "1.0.0" or checkout not in Path(ase_clusteres.__file__).parents:
        parser.error(f"{checkout} is not a checkout of release 1.")

    for name in program.FILES:
        if not (program.DATA / f"{name}.ces").exists():
            in_empty_folder(partial(program.write_file, name))
    actions = {f"task {name}": task for name, task in program.TASKS.items()}
    actions |= {f"run {name}": partial(program.run, name) for name in program.RUNS}
    actions |= {f"stored {name}": partial(program.stored, name) for name in program.FILES}
    actions |= {f"resumed {name}": partial(program.resumed, name) for name in program.RESUMED}

    records = json.loads(RECORDS.read_text("utf-8")) if RECORDS.exists() else {}
    for name in actions.keys() - records.keys():
        records[name] = in_empty_folder(actions[name])
    lines = [f"{as_json(name)}: {as_json(records[name])}" for name in sorted(actions)]
    RECORDS.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    main()
