# L and W each vary by 6 nm, and the two transistors share 0% of that variance.
# The offset tightens from diff_pair_shared_00 through _10 and _50 to _90.
# After Gibson et al., "Statistically based parametric yield prediction for integrated circuits".
circuit: ../netlists/diff_pair.cir

variation:
  devices:
    - match: [m1, m2]
      levels:
        device: {sigma: {l: 6n, w: 6n}, correlation: [[l, w, -0.5]]}

metrics:
  offset: v(outp) - v(outn)
specs:
  offset: {min: -20m, max: 20m}

method: {name: monte-carlo, samples: 625}
