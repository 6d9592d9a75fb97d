# Réseau à trois antennes
format_version: 1
preset: bursty
num_ues: 160
carrier_hz: 3.5e9
ap_positions_m:
  - [80, 80]
  - [-80, 80]
  - [0, -70.5]
localization: wideband
voi_aware: false
