flag: upgrade-prompt
control: banner
treatment: dialog
aim: gain
assignment: local
audience: {rules: [free-plan]} # staff get the dialog too, and stay out of the experiment
metrics:
  - {name: upgrades, event: upgrade, kind: binary, window: 1s} # real users need days
horizon: 995 # clipsmt plan --aim gain --baseline 5% --lift 100% --daily 1000
