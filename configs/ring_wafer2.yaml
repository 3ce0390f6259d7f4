# A later wafer, after the process has shifted. Two chips are characterised, to learn its policy:
#   spiceyield run configs/ring_wafer1.yaml
#   spiceyield run configs/ring_wafer2.yaml
#   spiceyield fuse model --early runs/ring_wafer1 --late runs/ring_wafer2 --metric best_vctl \
#       --input frequency --input current --input bias --input amplitude --out policy.json
circuit: ../netlists/ring_oscillator.cir
parameters: {nshift: 15m, pshift: -20m, cwire: 4.2f}

variation:
  parameters:
    cwire: {sigma: 4%}
  devices:
    - match: ["mn*", "x*.mn*"]
      levels:
        die: {sigma: {vth: 12m, mobility: 3%}}
        device: {pelgrom: {vth: 1m}}
    - match: ["mp*", "x*.mp*"]
      levels:
        die: {sigma: {vth: 12m, mobility: 3%}}
        device: {pelgrom: {vth: 1m}}

specs:
  frequency: {min: 3.546g, max: 3.654g}   # the target ±1.5%, here before tuning

method: {name: monte-carlo, samples: 2}
seed: 2
