version: "2"
linters:
  default: standard
  enable: [bodyclose, depguard, errorlint, lll, misspell, nolintlint, unconvert]
  settings:
    lll: # what the formatter cannot break: comments and strings
      line-length: 120
      tab-width: 4
    staticcheck:
      checks: [all, -ST1000, -ST1003, -ST1005, -QF1001, -QF1008] # errors may start with "Milvus"
    depguard: # the import directions of docs/architecture.md
      rules: # lax: allow names the exceptions to deny. A name that ends in $ leaves out the packages below it
        product:
          files: [$all, "!${base-path}/integration/**", "!$test"]
          deny:
            - pkg: milvusflight/integration
        flightserver:
          files: ["${base-path}/flightserver/**", "!$test"]
          list-mode: lax
          deny:
            - pkg: milvusflight
          allow: [milvusflight/flightserver, milvusflight/milvusio, milvusflight/binlog, milvusflight/internal]
        binlog:
          files: ["${base-path}/binlog/**", "!$test"]
          list-mode: lax
          deny:
            - pkg: milvusflight
            - pkg: google.golang.org/grpc
            - pkg: github.com/minio
          allow:
            - milvusflight/binlog
            - milvusflight/internal/column$
            - milvusflight/internal/fault$
            - milvusflight/internal/pool$
            - milvusflight/internal/schema$
            - milvusflight/internal/store$
        milvusio:
          files: ["${base-path}/milvusio/**"]
          list-mode: lax
          deny:
            - pkg: milvusflight
          allow: [milvusflight/milvusio, milvusflight/binlog, milvusflight/internal]
        catalog: # each room imports only those before it
          files: ["${base-path}/milvusio/internal/catalog/**"]
          deny:
            - pkg: milvusflight/milvusio/internal/segments
            - pkg: milvusflight/milvusio/internal/query
            - pkg: milvusflight/milvusio/internal/read
            - pkg: milvusflight/milvusio/internal/write
            - pkg: milvusflight/milvusio/internal/compare
        segments:
          files: ["${base-path}/milvusio/internal/segments/**"]
          deny:
            - pkg: milvusflight/milvusio/internal/query
            - pkg: milvusflight/milvusio/internal/read
            - pkg: milvusflight/milvusio/internal/write
            - pkg: milvusflight/milvusio/internal/compare
        query:
          files: ["${base-path}/milvusio/internal/query/**"]
          deny:
            - pkg: milvusflight/milvusio/internal/read
            - pkg: milvusflight/milvusio/internal/write
            - pkg: milvusflight/milvusio/internal/compare
        read:
          files: ["${base-path}/milvusio/internal/read/**"]
          deny:
            - pkg: milvusflight/milvusio/internal/write
            - pkg: milvusflight/milvusio/internal/compare
        write:
          files: ["${base-path}/milvusio/internal/write/**"]
          deny:
            - pkg: milvusflight/milvusio/internal/compare
        client:
          files: ["${base-path}/client/**", "!$test"]
          list-mode: lax
          deny:
            - pkg: milvusflight
          allow: [milvusflight/client, milvusflight/internal]
        leaves:
          files: ["${base-path}/internal/**", "!$test"]
          list-mode: lax
          deny:
            - pkg: milvusflight
          allow: [milvusflight/internal]
        standin: # it would agree with our mistakes
          files: ["${base-path}/integration/standin/**", "!$test"]
          list-mode: lax
          deny:
            - pkg: milvusflight
          allow: [milvusflight/integration/standin, milvusflight/internal/fixture$, milvusflight/internal/schema$]
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt, golines]
  settings:
    golines:
      max-len: 120
      tab-len: 4
      reformat-tags: false
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
