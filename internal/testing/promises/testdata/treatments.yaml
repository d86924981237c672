flag: checkout
control: 19
treatments: {p24: 24, p29: 29}
metrics:
  - {name: conversion, event: purchase, kind: binary, window: 7d}
