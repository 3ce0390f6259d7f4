"""Late-stage answers from a few samples, borrowing from an earlier stage's many."""

from orchestrator.fusion.densities import fuse_density
from orchestrator.fusion.means import fuse_mean
from orchestrator.fusion.regression import fuse_model
from orchestrator.fusion.saved import apply_model, save_model
from orchestrator.fusion.yields import fuse_yield

__all__ = ["apply_model", "fuse_density", "fuse_mean", "fuse_model", "fuse_yield", "save_model"]
