flag: new-checkout
control: false
treatment: true
aim: gain
assignment: local
metrics:
  - {name: conversion, event: purchase, kind: binary, window: 7d}
  - {name: revenue, event: purchase, kind: sum, max: 500, window: 7d}
horizon: 72700 # clipsmt plan --aim gain --baseline 5% --lift 10% --daily 8000 --window 7d
