version: v2
inputs:
  - directory: proto
plugins:
  # The main module's generator, so that it matches the protobuf runtime.
  - local: [go, run, google.golang.org/protobuf/cmd/protoc-gen-go]
    out: pb
    opt: module=ringnode/internal/wire/pb
