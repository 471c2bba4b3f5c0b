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
      rules:
        binlog:
          files: ["**/binlog/*.go", "!$test"]
          deny:
            - pkg: google.golang.org/grpc
            - pkg: github.com/minio
            - pkg: milvusflight/milvusio
            - pkg: milvusflight/flightserver
            - pkg: milvusflight/client
        milvusio:
          files: ["${base-path}/milvusio/**"]
          deny:
            - pkg: milvusflight/flightserver
            - pkg: milvusflight/client
            - pkg: milvusflight/integration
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
        leaves:
          files: ["${base-path}/internal/**", "${base-path}/client/*.go", "!$test"]
          deny:
            - pkg: milvusflight/binlog
            - pkg: milvusflight/milvusio
            - pkg: milvusflight/flightserver
        standin: # it would agree with our mistakes
          files: ["${base-path}/integration/standin/**", "!$test"]
          deny:
            - pkg: milvusflight/internal/release
            - pkg: milvusflight/internal/filter
            - pkg: milvusflight/binlog
            - pkg: milvusflight/milvusio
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
