"""Models of the size that most users solve. Each builder takes a seed."""

from benchmarks.everyday_models.assorted import ASSORTED
from benchmarks.everyday_models.gallery import GALLERY
from benchmarks.everyday_models.held_out import HELD_OUT
from benchmarks.everyday_models.infeasible import INFEASIBLE
from benchmarks.everyday_models.reported import REPORTED

SUITES = {
    "reported": REPORTED,
    "gallery": GALLERY,
    "assorted": ASSORTED,
    "infeasible": INFEASIBLE,
    "held_out": HELD_OUT,
}
