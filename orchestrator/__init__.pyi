# The public names and their homes. Type checkers read this list, and so does `__init__.py`.

from orchestrator.api.plots import (
    plot_comparison as plot_comparison,
    plot_histogram as plot_histogram,
    plot_method as plot_method,
    plot_quantiles as plot_quantiles,
    plot_scatter as plot_scatter,
    plot_search as plot_search,
    plot_yield as plot_yield,
)
from orchestrator.api.progress import progress_bar as progress_bar
from orchestrator.cluster.status import RunStatus as RunStatus, cancel as cancel, status as status
from orchestrator.cluster.submit import Submitted as Submitted, submit as submit
from orchestrator.cluster.waiting import wait as wait
from orchestrator.commands.check import Check as Check, check as check
from orchestrator.commands.estimate import estimate as estimate
from orchestrator.commands.examples import Examples as Examples, copy_examples as copy_examples
from orchestrator.commands.export import export as export
from orchestrator.commands.init import Starter as Starter, init as init
from orchestrator.commands.replay import (
    Replay as Replay,
    plot_waveforms as plot_waveforms,
    replay as replay,
    waveforms as waveforms,
)
from orchestrator.commands.run import Interrupted as Interrupted, run as run
from orchestrator.commands.tune import SettingTrial as SettingTrial, Tuning as Tuning, tune as tune
from orchestrator.comparison.compare import compare as compare, save_baseline as save_baseline
from orchestrator.comparison.result import Comparison as Comparison
from orchestrator.design.recheck import (
    Recheck as Recheck,
    RecheckedCase as RecheckedCase,
    check_at as check_at,
)
from orchestrator.design.size import SizedLimit as SizedLimit, Sizing as Sizing, size as size
from orchestrator.design.worst_case import (
    WorstCase as WorstCase,
    WorstCases as WorstCases,
    worst_case as worst_case,
)
from orchestrator.errors import (
    InputError as InputError,
    SimulationError as SimulationError,
    SpiceYieldError as SpiceYieldError,
)
from orchestrator.estimators.attribution import Attribution as Attribution
from orchestrator.estimators.estimate import Estimate as Estimate
from orchestrator.estimators.joint.result import JointYield as JointYield
from orchestrator.files.tables import Table as Table, read_table as read_table
from orchestrator.fusion.answers import (
    DensityAnswer as DensityAnswer,
    MeanAnswer as MeanAnswer,
    ModelAnswer as ModelAnswer,
    YieldAnswer as YieldAnswer,
)
from orchestrator.fusion.densities import fuse_density as fuse_density
from orchestrator.fusion.means import fuse_mean as fuse_mean
from orchestrator.fusion.plots import plot_fusion as plot_fusion
from orchestrator.fusion.regression import fuse_model as fuse_model
from orchestrator.fusion.saved import (
    Predictions as Predictions,
    apply_model as apply_model,
    save_model as save_model,
)
from orchestrator.fusion.yields import fuse_yield as fuse_yield
from orchestrator.joint_yield.analyse import joint as joint
from orchestrator.joint_yield.plots import plot_joint as plot_joint
from orchestrator.model import (
    Description as Description,
    Rows as Rows,
    Status as Status,
    Variable as Variable,
)
from orchestrator.pdk.install import Installation as Installation, install_pdks as install_pdks
from orchestrator.pdk.inventory import PdkStatus as PdkStatus, list_pdks as list_pdks
from orchestrator.process.covariance import (
    Multinormal as Multinormal,
    equivalent_covariance as equivalent_covariance,
)
from orchestrator.process.fit import fit_process as fit_process
from orchestrator.process.fitted import ProcessFit as ProcessFit
from orchestrator.process.scenarios import WhatIf as WhatIf
from orchestrator.process.what_if import what_if as what_if
from orchestrator.report.html import redraw_report as redraw_report
from orchestrator.sampling.attribution import attribute as attribute
from orchestrator.sampling.function import (
    CircuitFunction as CircuitFunction,
    open_circuit as open_circuit,
)
from orchestrator.sampling.inputs import points_of as points_of
from orchestrator.sampling.progress import Listener as Listener, Progress as Progress
from orchestrator.spice.waveforms import Waveforms as Waveforms
from orchestrator.store.run import Run as Run, Samples as Samples, open_run as open_run
from orchestrator.store.summary import (
    Failure as Failure,
    Findings as Findings,
    MetricSummary as MetricSummary,
    SpecSummary as SpecSummary,
    Summary as Summary,
)
from orchestrator.study.loader import load_study as load_study
from orchestrator.study.study import Spec as Spec, Study as Study

__version__: str
