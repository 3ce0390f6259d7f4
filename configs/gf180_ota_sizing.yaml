# The least gate area with which the gf180 follower reaches 3σ over three corners.
#   spiceyield size configs/gf180_ota_sizing.yaml
# It needs `spiceyield pdk install gf180`, or a gf180 of your own.
circuit: ../netlists/gf180_ota_sized.cir

corners:
  typical: {}
  slow_hot: {sections: {typical: ss}, temperature: 125, parameters: {vdd: 3.0}}
  fast_cold: {sections: {typical: ff}, temperature: -40, parameters: {vdd: 3.6}}

metrics:
  offset: v(out) - v(in)
  current: -i(vdd)

specs:
  offset: {min: -10m, max: 10m}
  current: {max: 42u}

target: {sigma: 3}

design:
  parameters:
    win: {min: 1u, max: 40u, step: 0.5u}
    lin: {min: 0.3u, max: 4u, step: 0.02u}
    lload: {min: 0.3u, max: 4u, step: 0.02u}
    ltail: {min: 0.3u, max: 4u, step: 0.02u}
  minimize: 2 * (win * lin + 8u * lload + 4u * ltail)
