"""The parts of the rare-event methods, from the bottom up.

- `simulator`, `process`: batches within a budget; the variables as the circuit sees them.
- `boundary`, `gradient`, `design_point`: the likeliest failing point of one failure region.
- `tilt`, `region`, `additive`: a model of a region, and the proposal that aims at it.
- `pilot`, `surrogate`, `per_limit`, `exploration`, `tracing`, `search`: finding all the regions.
- `importance`, `model_error`, `refinement`: sampling them, and learning from the samples.
- `diagnosis`, `conclusion`, `cross_check`: what is reported, and when it is not trusted.
- `counting`, `scales`, `chains`: plain Monte Carlo, and parts of scaled-sigma and subset.
"""
