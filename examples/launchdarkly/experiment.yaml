flag: upgrade-prompt
control: banner
treatment: dialog
audience: {rules: [free-plan]} # staff get the dialog too, and stay out of the experiment
metrics:
  - {name: upgrades, event: upgrade, kind: binary}
