"""From a CVXPY expression tree to the backend's form, and from its answer back.

check        the DCP rules hold (`checks`)
walk         affine expressions become matrices (`walk`, `affine_rules`, `variables`), which are
             held as CSR arrays (`affine`) or, for differences, as column numbers (`taps`)
rules        atoms and constraints become terms (`atom_rules`, `constraint_rules`, `balls`),
             however they are spelled (`spellings`, `components`)
merge        terms of one kind become a batch (`batches`)
reformulate  variables are eliminated and sets move into G (`epigraphs`, `names`, `domain`)
build        batches become G and the blocks (`smooth`, `blocks`)
"""

from .compilation import Compiled, compile_problem
from .walk import Reuse

__all__ = ["Compiled", "Reuse", "compile_problem"]
