"""What to tell someone whose file cannot be used."""

_INSTEAD = "Use a norm-conserving file, such as PseudoDojo's or SG15's, or the bundled 'gth'."

ULTRASOFT = f"Ultrasoft pseudopotentials are not supported. {_INSTEAD}"
PAW = f"PAW data sets are not supported. {_INSTEAD}"
VASP = f"VASP's PAW and ultrasoft POTCAR files are not supported. {_INSTEAD}"
FULLY_RELATIVISTIC = (
    "Fully relativistic pseudopotentials are not supported, since there is no spin-orbit coupling. "
    "Use the scalar-relativistic (SR) file of the same table."
)
ALL_ELECTRON = "This is an all-electron potential. Use 'ae' for a bare nucleus."
WEB_PAGE = (
    "This is a saved web page, not a pseudopotential. Download the file itself "
    "(on GitHub, through the Raw button)."
)
LFS_POINTER = "This is a Git LFS pointer, not the file itself. Fetch it with 'git lfs pull'."
PSML = "PSML files are not supported. Use the UPF or psp8 file of the same pseudopotential."
QE_XML = "Quantum ESPRESSO's XML schema is not supported. Convert the file with 'upfconv.x -u'."
EMPTY = "The file is empty. Fetch it again."
UNKNOWN = (
    "This is not a pseudopotential in a supported format. Use UPF 1 or 2, psp8, "
    "ABINIT's pspcod 2, 3 or 10, or CP2K's GTH format."
)
