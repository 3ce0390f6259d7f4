# A current mirror on sky130, with the PDK's own mismatch, at three corners on the same draws.
# It needs `spiceyield pdk install sky130`, or a sky130 of your own.
circuit: ../netlists/sky130_mirror.cir

corners:
  typical: {temperature: 27}
  slow_hot: {temperature: 125, parameters: {vdd: 1.62}, sections: {tt_mm: ss_mm}}
  fast_cold: {temperature: -40, parameters: {vdd: 1.98}, sections: {tt_mm: ff_mm}}

metrics:
  current: -i(vout)

specs:
  current: {min: 19u, max: 21u}

method: {name: monte-carlo, samples: 2000}
