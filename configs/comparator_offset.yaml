# The deck has its own Monte Carlo loop, mismatch and bisection, so the study adds only a spec.
circuit: ../netlists/comparator_offset.cir
specs:
  offset: {min: -10m, max: 10m}
method: {name: monte-carlo, samples: 500}
