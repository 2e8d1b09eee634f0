// Package rpc is a client and a server for Hadoop RPC, version 9, with protobuf
// messages. Both ends authenticate with Kerberos or with a token.
//
// Integers are big-endian, and each message follows its length as a varint.
//
//	preamble  "hrpc" | u8 version | u8 service class | u8 0, or -33 for SASL
//	request   u32 length | RpcRequestHeaderProto | body
//	reply     u32 length | RpcResponseHeaderProto | the response, on success
//
// A request's body depends on its call id:
//
//	>= 0  RequestHeaderProto | the request   answered, in any order
//	  -3  IpcConnectionContextProto          once, before the first call
//	  -4  nothing                            a ping; not answered
//	 -33  RpcSaslProto                       answered in kind
//
// SASL comes first. If it agrees on integrity or privacy, the rest of each direction
// travels in pieces, as the tokens of RpcSaslProtos in state WRAP.
package rpc

// The protocols that a DataNode speaks.
const (
	DatanodeProtocol        = "org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol"
	InterDatanodeProtocol   = "org.apache.hadoop.hdfs.server.protocol.InterDatanodeProtocol"
	ReconfigurationProtocol = "org.apache.hadoop.hdfs.protocol.ReconfigurationProtocol"
	ClientDatanodeProtocol  = "org.apache.hadoop.hdfs.protocol.ClientDatanodeProtocol"
)

const (
	magic           = "hrpc"
	rpcVersion      = 9
	protocolVersion = 1 // Of every HDFS protocol.
	preambleLen     = len(magic) + 3

	authNone = 0
	authSASL = 256 - 33

	unknownCallID = -1
	contextCallID = -3
	pingCallID    = -4
	saslCallID    = -33
)
