# A follower on gf180, with the PDK's own mismatch. PDK_ROOT is the folder that holds gf180/.
circuit: ../netlists/gf180_ota.cir

metrics:
  offset: v(out) - v(in)
  current: -i(vdd)

specs:
  offset: {min: -10m, max: 10m}
  current: {max: 45u}

method: {name: monte-carlo, samples: 2000}
