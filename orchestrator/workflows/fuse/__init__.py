"""Late-stage answers from a few samples, borrowing from an earlier stage's many."""

from orchestrator.workflows.fuse.densities import fuse_density
from orchestrator.workflows.fuse.means import fuse_mean
from orchestrator.workflows.fuse.models import fuse_model
from orchestrator.workflows.fuse.saved import apply_model, save_model
from orchestrator.workflows.fuse.yields import fuse_yield

__all__ = ["apply_model", "fuse_density", "fuse_mean", "fuse_model", "fuse_yield", "save_model"]
