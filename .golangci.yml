version: "2"
linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, gocritic, nilerr, nolintlint, revive, unconvert, usestdlibvars]
  settings:
    errcheck:
      exclude-functions: [fmt.Fprint, fmt.Fprintf, fmt.Fprintln]
    nolintlint: {require-explanation: true, require-specific: true}
    # The layers of docs/architecture.md. Each rule denies the whole module, and
    # then allows what lies below. A $ ends a path. Tests may import anything.
    depguard:
      rules:
        neyman:
          files: ["${config-path}/neyman/**", "!$test"]
          list-mode: strict # no I/O either
          allow: [cmp, iter, math, slices]
        experiment:
          files:
            - "${config-path}/experiment/**"
            - "!$test"
          list-mode: lax
          allow:
            - github.com/clipsmt/clipsmt/neyman$
            - github.com/clipsmt/clipsmt/internal/jsontree$
            - github.com/clipsmt/clipsmt/internal/textfile$
          deny: &ours-and-redis
            - &ours {pkg: github.com/clipsmt/clipsmt, desc: "imports run one way: see docs/architecture.md"}
            - {pkg: github.com/redis, desc: an app must not have to link a Redis client}
            - {pkg: github.com/alicebob/miniredis, desc: an app must not have to link a Redis server}
        store:
          files:
            - "${config-path}/store/**"
            - "!$test"
          list-mode: lax
          allow:
            - github.com/clipsmt/clipsmt/experiment$
            - github.com/clipsmt/clipsmt/neyman$
            - github.com/clipsmt/clipsmt/internal/display$
            - github.com/clipsmt/clipsmt/internal/notice$
            - github.com/clipsmt/clipsmt/internal/ops$
            - github.com/clipsmt/clipsmt/internal/redisurl$
            - github.com/clipsmt/clipsmt/internal/terms$
            - github.com/clipsmt/clipsmt/internal/traffic$
          deny: [*ours]
        report:
          files:
            - "${config-path}/report/**"
            - "!$test"
          list-mode: lax
          allow:
            - github.com/clipsmt/clipsmt/experiment$
            - github.com/clipsmt/clipsmt/neyman$
            - github.com/clipsmt/clipsmt/internal/display$
            - github.com/clipsmt/clipsmt/internal/judge$
            - github.com/clipsmt/clipsmt/internal/layout$
            - github.com/clipsmt/clipsmt/internal/ops$
            - github.com/clipsmt/clipsmt/internal/traffic$
            - github.com/clipsmt/clipsmt/report/internal/
          deny: *ours-and-redis
        plugin:
          files:
            - "${config-path}/plugin/**"
            - "!${config-path}/plugin/server/**"
            - "!$test"
          list-mode: lax
          allow:
            - github.com/clipsmt/clipsmt/experiment$
            - github.com/clipsmt/clipsmt/report$
            - github.com/clipsmt/clipsmt/internal/ops$
            - github.com/clipsmt/clipsmt/plugin/internal/
          deny: *ours-and-redis
        plugin-server:
          files:
            - "${config-path}/plugin/server/**"
            - "!$test"
          list-mode: lax
          allow:
            - github.com/clipsmt/clipsmt/experiment$
            - github.com/clipsmt/clipsmt/report$
            - github.com/clipsmt/clipsmt/store$
            - github.com/clipsmt/clipsmt/internal/embedded$
            - github.com/clipsmt/clipsmt/internal/publish$
            - github.com/clipsmt/clipsmt/plugin/internal/retry$
            - github.com/clipsmt/clipsmt/plugin/internal/wire$
          deny: [*ours]
        provider:
          files:
            - "${config-path}/provider/**"
            - "!$test"
          list-mode: lax
          allow:
            - github.com/clipsmt/clipsmt/experiment$
            - github.com/clipsmt/clipsmt/report$
            - github.com/clipsmt/clipsmt/plugin$
            - github.com/clipsmt/clipsmt/internal/ops$
            - github.com/clipsmt/clipsmt/internal/placeholder$
            - github.com/clipsmt/clipsmt/provider$
            - github.com/clipsmt/clipsmt/provider/internal/
          deny: *ours-and-redis
        adapters:
          files:
            - "${config-path}/adapters/**"
            - "!$test"
          list-mode: lax
          allow:
            - github.com/clipsmt/clipsmt/experiment$
            - github.com/clipsmt/clipsmt/provider$
            - github.com/clipsmt/clipsmt/internal/flagdfile$
            - github.com/clipsmt/clipsmt/internal/untyped$
          deny: *ours-and-redis
        internal:
          files:
            - "${config-path}/internal/**"
            - "!${config-path}/internal/embedded/**"
            - "!${config-path}/internal/publish/**"
            - "!${config-path}/internal/redisurl/**"
            - "!${config-path}/internal/testing/**"
            - "!$test"
          list-mode: lax
          allow:
            - github.com/clipsmt/clipsmt/experiment$
            - github.com/clipsmt/clipsmt/neyman$
            - github.com/clipsmt/clipsmt/internal/display$
            - github.com/clipsmt/clipsmt/internal/terms$
            - github.com/clipsmt/clipsmt/internal/jsontree$
            - github.com/clipsmt/clipsmt/internal/textfile$
            - github.com/clipsmt/clipsmt/internal/untyped$
          deny: *ours-and-redis
        internal-with-redis:
          files:
            - "${config-path}/internal/embedded/**"
            - "${config-path}/internal/publish/**"
            - "${config-path}/internal/redisurl/**"
            - "!$test"
          list-mode: lax
          allow:
            - github.com/clipsmt/clipsmt/neyman$
            - github.com/clipsmt/clipsmt/experiment$
            - github.com/clipsmt/clipsmt/report$
            - github.com/clipsmt/clipsmt/store$
            - github.com/clipsmt/clipsmt/internal/display$
            - github.com/clipsmt/clipsmt/internal/judge$
            - github.com/clipsmt/clipsmt/internal/notice$
            - github.com/clipsmt/clipsmt/internal/ops$
          deny: [*ours]
        programs:
          files:
            - "${config-path}/cmd/**"
            - "${config-path}/examples/**"
            - "!$test"
          list-mode: lax
          deny: [{pkg: github.com/clipsmt/clipsmt/internal/testing, desc: rigs are for tests}]
        unplaced:
          files:
            - "$all"
            - "!${config-path}/{adapters,cmd,examples,experiment,internal,neyman,plugin,provider,report,store}/**"
          list-mode: strict
          allow: [no.import.until/this-folder-has-a-rule]
  exclusions:
    rules:
      # These names are marked to keep apps away from them, and not our own packages.
      - {linters: [staticcheck], text: "SA1019: .*Only clipsmt's own packages need this"}
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
