"""From a CVXPY expression tree to the backend's form, and from its answer back.

walk         affine expressions become matrices (`affine`, `affine_rules`, `variables`)
rules        atoms and constraints become terms (`atom_rules`, `constraint_rules`)
batches      terms of one kind merge
reformulate  variables are eliminated and sets move into G (`epigraphs`, `names`, `domain`)
"""

from .compilation import Compiled, compile_problem
from .walk import Reuse

__all__ = ["Compiled", "Reuse", "compile_problem"]
