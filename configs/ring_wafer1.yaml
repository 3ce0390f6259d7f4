# The first wafer of a tunable ring oscillator: many chips, each fully characterised.
# Its tuning policy is the prior of the second wafer's; see ring_wafer2.yaml.
circuit: ../netlists/ring_oscillator.cir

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

method: {name: monte-carlo, samples: 200}
