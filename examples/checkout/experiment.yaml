flag: new-checkout
control: false
treatment: true
aim: gain
assignment: local
metrics: # simulated shoppers buy at once; real ones need a window of days
  - {name: conversion, event: purchase, kind: binary, window: 1s}
  - {name: revenue, event: purchase, kind: sum, max: 500, window: 1s}
horizon: 5840 # clipsmt plan --aim gain --baseline 3% --lift 50% --daily 8000
