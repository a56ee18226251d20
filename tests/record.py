"""Record what a release gives its ``program.py``, and the files that it writes, in its ``data/``.

    git worktree add ../old 64146fe    # Release 1, or "1.0". Release 2, or "1.1", is fb7a2f9.
    python tests/record.py 1 ../old

The records never change with the package. Run this only to add a case to a program: whatever has
been recorded is kept. Release 2 needs the extras ``libxc`` and ``dispersion``.

The one exception is a result that a release got wrong, and that ``docs/upgrading.md`` lists.
``--again`` takes the records that match its patterns from the corrected code. It never touches a
``.ces`` file, or the record of what one holds:

    python tests/record.py 2 . --again "run r2SCAN*" "run libxc *"
"""

import argparse
import hashlib
import os
import sys
import warnings
from contextlib import chdir
from fnmatch import fnmatchcase
from functools import partial
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

DIGESTS = {1: "0d849ccd427a0033", 2: "111f0a2779f233e7"}
"""Of each release's source. The version cannot tell them apart: both commits say 1.0.0."""


def source_digest(checkout):
    paths = checkout.glob("ase_clusteres/**/*.py")
    names = sorted(path.relative_to(checkout).as_posix() for path in paths)
    text = "".join(name + (checkout / name).read_text("utf-8") for name in names)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def in_empty_folder(action):
    with TemporaryDirectory() as folder, chdir(folder):
        return action()


def cases(program):
    """What makes each record, by the record's name."""
    return (
        {f"task {name}": task for name, task in program.TASKS.items()}
        | {f"run {name}": partial(program.run, name) for name in program.RUNS}
        | {f"stored {name}": partial(program.stored, name) for name in program.FILES}
        | {f"resumed {name}": partial(program.resumed, name) for name in program.RESUMED}
    )


def write_missing_files(program):
    for name in program.FILES:
        if not (program.DATA / f"{name}.ces").exists():
            in_empty_folder(partial(program.write_file, name))


def matching(records, patterns):
    """The names of the records to replace."""
    computed = [name for name in records if not name.startswith("stored ")]
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in computed):
            sys.exit(f"No record that may be replaced matches {pattern!r}.")
    return [name for name in computed if any(fnmatchcase(name, each) for each in patterns)]


def record(release, checkout, again):
    sys.path.insert(0, str(checkout))
    program = import_module(f"release{release}.program")
    if checkout not in Path(sys.modules["ase_clusteres"].__file__).parents:
        sys.exit(f"Python imports the package from elsewhere than {checkout}.")
    records, actions = import_module("pins").Records(program), cases(program)
    if not again:
        write_missing_files(program)
    names = matching(records, again) if again else [n for n in actions if n not in records]
    for name in names:
        records[name] = in_empty_folder(actions[name])
        records.save()
        print("Recorded", name, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("release", type=int, choices=DIGESTS, help="whose program to run")
    add("checkout", type=Path, help="a checkout of that release or, with --again, of any code")
    add("--again", nargs="+", metavar="PATTERN", help="replace the records with these names")
    arguments = parser.parse_args()
    release, checkout = arguments.release, arguments.checkout.resolve()
    if not arguments.again and source_digest(checkout) != DIGESTS[release]:
        parser.error(f"{checkout} is not an unchanged checkout of release {release}.")

    warnings.simplefilter("ignore")
    with TemporaryDirectory() as cache:
        # The user's cache may hold potentials that other code has made.
        os.environ.update(OMP_NUM_THREADS="1", MPLBACKEND="agg", XDG_CACHE_HOME=cache)
        record(release, checkout, arguments.again)


if __name__ == "__main__":
    main()
