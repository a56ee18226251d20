"""Structure files as people save them, with the charge and spin that ASE's readers drop.

``read.py`` decodes a file and picks its reader. A reader takes the text and the index of a frame,
returns a ``Reading``, and raises ``ValueError`` with the cause if it cannot.
"""
