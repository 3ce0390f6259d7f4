# How many differential pairs keep their output offset within 60 mV?
#   spiceyield run configs/diff_pair.yaml
circuit: ../netlists/diff_pair.cir

variation:
  groups:
    input_pair: [m1, m2]
  devices:
    - match: ["m*"]
      levels:
        die: {sigma: {vth: 15m, l: 2%}, correlation: [[vth, l, 0.4]]}
        group: {sigma: {vth: 4m}}
        device: {pelgrom: {vth: 2.5m}, sigma: {l: 0.5%}}
    - match: ["r*"]
      levels:
        die: {sigma: {value: 4%}}
        device: {sigma: {value: 1%}}

metrics:
  offset: v(outp) - v(outn)
  common_mode: (v(outp) + v(outn)) / 2

specs:
  offset: {min: -60m, max: 60m}
  common_mode: {min: 0.65, max: 0.75}

method: {name: monte-carlo, samples: 2000}
