# diff_pair_shared_50 with 90% less variance between circuits: the offset hardly changes.
# After Gibson et al., "Statistically based parametric yield prediction for integrated circuits".
circuit: ../netlists/diff_pair.cir

variation:
  devices:
    - match: [m1, m2]
      levels:
        die: {sigma: {l: 1.342n, w: 1.342n}, correlation: [[l, w, -0.5]]}
        device: {sigma: {l: 4.242n, w: 4.242n}, correlation: [[l, w, -0.5]]}

metrics:
  offset: v(outp) - v(outn)
specs:
  offset: {min: -20m, max: 20m}

method: {name: monte-carlo, samples: 625}
