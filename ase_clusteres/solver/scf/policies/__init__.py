"""The decisions within the SCF, one file each. They return answers, and the loop acts on them."""
