// Package wire codes Hadoop's data transfer protocol, and converts between
// protobuf messages and the types of package hdfs.
//
// Fixed-width integers are big-endian. A "delimited" message follows its length
// as a varint.
//
//	request  u16 version | u8 op | delimited message
//	reply    delimited message
//	packet   i32 4+len(sums)+len(data) | i16 len(header) | header | sums | data
//	ack      delimited PipelineAckProto
//
// Parsers take whatever bytes have arrived and never keep or copy them. Packet
// headers and acks are coded by hand, since they must cost no allocation.
package wire

//go:generate go tool -modfile=../tools/buf/go.mod buf generate
