flag: checkout
control: false
treatment: true
metrics:
  - {name: conversion, event: purchase, kind: binary}
  - {name: revenue, event: purchase, kind: sum, min: -10, max: 500, window: 7d}
  - {name: crashes, event: crash, kind: count, max: 5, goal: decrease, guardrail: true}
exclude: {role: staff}
covariate: {attribute: tenure, max: 50}
segments: {attribute: platform, values: [ios]}
