"""A job across four hosts: network namespaces that talk by TCP, and share no working folder.

They are joined by a bridge in the first of them, and have no route to anything else.
"""

import os
import shlex
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from launching import (
    MPI4PY,
    OPEN_MPI,
    SCRIPTS,
    WITH_OPEN_MPI,
    last_line,
    needs_open_mpi,
    report,
    run,
)

from ase_clusteres import ClusterES

pytestmark = [pytest.mark.cluster, needs_open_mpi]
IP = shutil.which("ip", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/sbin"]))
ADDRESSES = [f"10.213.0.{number}" for number in range(1, 5)]
PREFIX = f"clusteres-{os.getpid()}-"


def ip(*words):
    subprocess.run([IP, *words], check=True, capture_output=True, timeout=20)


@pytest.fixture(scope="module")
def enter(tmp_path_factory):
    """A program that stands in for ssh: it runs a command on the host with a given address."""
    names = [PREFIX + address for address in ADDRESSES]
    if not IP or subprocess.run([IP, "netns", "add", names[0]], capture_output=True).returncode:
        pytest.skip("needs iproute2, and the right to make network namespaces")
    try:
        ip("-n", names[0], "link", "add", "wire", "type", "bridge")
        for number, name in enumerate(names[1:]):
            ip("netns", "add", name)
            peer = "peer", "name", "wire", "netns", name
            ip("-n", names[0], "link", "add", f"port{number}", "type", "veth", *peer)
            ip("-n", names[0], "link", "set", f"port{number}", "master", "wire", "up")
        for name, address in zip(names, ADDRESSES, strict=True):
            ip("-n", name, "address", "add", f"{address}/24", "dev", "wire")
            for device in "wire", "lo":
                ip("-n", name, "link", "set", device, "up")
        script = tmp_path_factory.mktemp("hosts") / "enter"
        script.write_text(
            "#!/bin/sh\nhost=$1; shift\n"
            f'exec {IP} netns exec "{PREFIX}$host" unshare --uts sh -c "hostname $host; $*"\n'
        )
        script.chmod(0o700)
        yield script
    finally:
        for name in names:
            subprocess.run([IP, "netns", "delete", name], capture_output=True)


def across(enter, hosts, folder, *arguments):
    """One rank on each of the first ``hosts``, in a folder of its own."""
    options = {"plm_rsh_agent": enter, "plm_rsh_no_tree_spawn": 1, "pml": "ob1", "btl": "self,tcp"}
    options |= {"btl_tcp_if_include": "wire", "oob_tcp_if_include": "wire"}
    command = [OPEN_MPI, *(word for pair in options.items() for word in ("--mca", *pair))]
    for address in ADDRESSES[:hosts]:
        (folder / address).mkdir(exist_ok=True)
        place = "-n", 1, "--host", address, "--wdir", folder / address
        command += [*place, sys.executable, *MPI4PY, SCRIPTS / "hosts.py", *arguments, ":"]
    words = shlex.join(map(str, ["exec", *command[:-1]]))
    return run([enter, ADDRESSES[0], words], folder, 120, WITH_OPEN_MPI)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    return report(1, *MPI4PY, SCRIPTS / "hosts.py", folder=folder, open_mpi=True)


def assert_same(found, serial):
    assert found["energy"] == pytest.approx(serial["energy"], abs=1e-6)
    assert np.array(found["forces"]) == pytest.approx(np.array(serial["forces"]), abs=1e-4)


def test_four_hosts_give_the_serial_result(enter, serial, tmp_path):
    found = last_line(across(enter, 4, tmp_path))
    assert found["hosts"] == ADDRESSES
    assert_same(found, serial)
    written = [sorted(path.name for path in (tmp_path / host).iterdir()) for host in ADDRESSES]
    assert written == [["a.ces", "log.txt"], [], [], []]
    assert "ScaLAPACK" in (tmp_path / ADDRESSES[0] / "log.txt").read_text("utf-8")


def test_a_killed_rank_ends_the_job_and_fewer_hosts_resume_it(enter, serial, tmp_path):
    killed = across(enter, 4, tmp_path, 2)
    saved = tmp_path / ADDRESSES[0] / "a.ces"
    assert time.time() - saved.stat().st_mtime < 30
    assert killed.returncode != 0 and "signal 9" in killed.stdout + killed.stderr
    assert len(ClusterES(restart=saved).get_atoms()) == 4

    resumed = last_line(across(enter, 3, tmp_path))
    assert_same(resumed, serial)
    assert resumed["steps"] < serial["steps"]
