version: v2
inputs:
  - directory: plugin/internal/wire
plugins:
  - {local: protoc-gen-go, out: plugin/internal/wire, opt: paths=source_relative}
  - {local: protoc-gen-go-grpc, out: plugin/internal/wire, opt: paths=source_relative}
