flag: checkout
control: false
treatment: true
assignment: local
horizon: 50000
metrics:
  - {name: conversion, event: purchase, kind: binary, window: 7d}
  - {name: revenue, event: purchase, kind: sum, min: -10, max: 500, window: 7d}
  - {name: crashes, event: crash, kind: count, max: 5, goal: decrease, guardrail: true}
  - {name: order_value, kind: ratio, numerator: revenue, denominator: conversion}
  - {name: small_shoes, event: purchase, kind: count, max: 5, above: 5, below: 20, where: {category: shoes}}
  - {name: week_two, event: purchase, kind: binary, after: 7d, window: 14d}
exclude: {role: staff}
covariates:
  - {attribute: tenure, max: 50}
  - {attribute: platform, values: [ios]}
  - {history: revenue, lookback: 28d}
segments: {attribute: platform, values: [ios]}
