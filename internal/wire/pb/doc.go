// Package pb holds the protobuf messages of Hadoop's protocols, generated from
// ../proto by "go generate ./internal/wire/...".
//
// Names and numbers are Hadoop's. Only the fields that a DataNode reads or writes
// are declared; the others are kept as unknown fields and sent on unchanged.
package pb
