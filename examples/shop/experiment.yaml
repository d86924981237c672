flag: new-checkout
control: false
treatment: true
assignment: local
metrics:
  - {name: conversion, event: purchase, kind: binary, window: 7d}
  - {name: revenue, event: purchase, kind: sum, max: 500, window: 7d}
horizon: 71500 # clipsmt plan --baseline 5% --lift 10% --daily 8000
