# These are sized to end in seconds. A real rollout has steps of hours, windows of days, a smaller
# first share and narrower margins: clipsmt init --aim no_harm writes one.
flag: new-checkout
control: false
treatment: true
aim: no_harm
assignment: local
design: fixed
horizon: 4000
ramp: {shares: [20%, 50%, 100%], every: 1s}
auto: [ship, revert]
when_unknown: control
metrics:
  - {name: conversion, event: purchase, kind: binary, window: 1s, margin: 25%}
  - {name: p95, event: checkout_ms, kind: percentile, percentile: 95, goal: decrease, guardrail: true, margin: 30%}
---
flag: new-search
control: false
treatment: true
aim: no_harm
assignment: local
design: fixed
horizon: 4000
ramp: {shares: [20%, 50%, 100%], every: 5m} # a guardrail does not wait for the end of a step
auto: [ship, revert]
when_unknown: control
metrics:
  - {name: clicks, event: click, kind: binary, window: 1s, margin: 25%}
  - {name: p95, event: search_ms, kind: percentile, percentile: 95, goal: decrease, guardrail: true, margin: 30%}
