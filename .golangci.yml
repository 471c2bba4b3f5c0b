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
        milvusio:
          files: ["**/milvusio/*.go", "!$test"]
          deny:
            - pkg: milvusflight/flightserver
            - pkg: milvusflight/client
        leaves:
          files: ["**/internal/**", "${base-path}/client/*.go", "!$test"]
          deny:
            - pkg: milvusflight/binlog
            - pkg: milvusflight/milvusio
            - pkg: milvusflight/flightserver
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
