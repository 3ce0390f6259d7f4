"""The validated study."""

from orchestrator.study.circuit import Generator, Netlist, PythonCircuit
from orchestrator.study.cluster import Cluster
from orchestrator.study.corners import Corner
from orchestrator.study.loader import StudyLike, load_study
from orchestrator.study.methods import Method, Target
from orchestrator.study.study import NOMINAL, Solver, Spec, Study

__all__ = [
    "NOMINAL",
    "Cluster",
    "Corner",
    "Generator",
    "Method",
    "Netlist",
    "PythonCircuit",
    "Solver",
    "Spec",
    "Study",
    "StudyLike",
    "Target",
    "load_study",
]
