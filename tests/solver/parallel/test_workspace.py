"""Scratch memory is reused within a thread, never shared between two, and dies with its owner."""

import threading
import weakref

import numpy as np
from ase.build import molecule

from ase_clusteres import ClusterES
from ase_clusteres.solver.parallel.threads import Threads
from ase_clusteres.solver.parallel.workspace import Workspace


def test_a_buffer_is_reused_and_grows():
    workspace = Workspace()
    first = workspace.finite("a", (2, 3), float)
    assert not first.any()
    assert np.shares_memory(first, workspace.finite("a", (4,), float))
    assert not np.shares_memory(first, workspace.empty("b", (4,), float))
    assert not np.shares_memory(first, workspace.empty("a", (4,), np.float32))
    assert workspace.finite("a", (5, 5), float).shape == (5, 5)


def test_each_thread_has_its_own_buffers_and_the_owner_frees_them_all():
    threads, together, owned = Threads(3), threading.Barrier(3, timeout=30), [Workspace()]

    def buffer(wait):
        if wait:
            together.wait()
        return weakref.ref(owned[0].empty("test", (8,), float).base)

    with threads.running():
        buffers = [buffer(False), *threads.map(buffer, [True] * 3)]
        assert len({id(held()) for held in buffers}) == 3
        owned.clear()
        assert all(held() is None for held in buffers)


def solved():
    atoms = molecule("SiH4", calculator=ClusterES(xc="PBE", accuracy=0.1, threads=1, txt=None))
    return atoms, atoms.get_forces(), atoms.get_potential_energy()


def test_no_result_depends_on_what_a_buffer_held_and_none_keeps_a_workspace(monkeypatch):
    _, forces, energy = solved()
    empty, used = Workspace.empty, weakref.WeakSet()

    def poisoned(self, name, shape, dtype):
        used.add(self)
        buffer = empty(self, name, shape, dtype)
        buffer[...] = np.nan
        return buffer

    monkeypatch.setattr(Workspace, "empty", poisoned)
    atoms, same_forces, same_energy = solved()
    assert same_energy == energy
    assert np.array_equal(same_forces, forces)
    assert atoms.calc.results
    assert not used
