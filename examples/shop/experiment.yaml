flag: new-checkout
control: false
treatment: true
metrics:
  - {name: conversion, event: purchase, kind: binary}
  - {name: revenue, event: purchase, kind: sum, max: 500, window: 7d}
