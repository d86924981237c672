flag: checkout
control: false
treatment: true
aim: no_harm
metrics:
  - {name: conversion, event: purchase, kind: binary, window: 7d, margin: 10%}
  - {name: revenue, event: purchase, kind: sum, min: -10, max: 500, window: 7d, margin: 0.5}
  - {name: crashes, event: crash, kind: binary, goal: decrease, guardrail: true, margin: 0.2pp}
