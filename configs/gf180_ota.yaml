# A follower on gf180, with the PDK's own mismatch.
# It needs `spiceyield pdk install gf180`, or a gf180 of your own.
circuit: ../netlists/gf180_ota.cir

metrics:
  offset: v(out) - v(in)
  current: -i(vdd)

specs:
  offset: {min: -10m, max: 10m}
  current: {max: 45u}

method: {name: monte-carlo, samples: 2000}
