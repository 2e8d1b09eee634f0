package pb

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"

	"ringnode/internal/hadoop"
)

var hadoopClasses = []string{
	"org.apache.hadoop.hdfs.protocol.proto.AclProtos",
	"org.apache.hadoop.hdfs.protocol.proto.ClientDatanodeProtocolProtos",
	"org.apache.hadoop.hdfs.protocol.proto.ClientNamenodeProtocolProtos",
	"org.apache.hadoop.hdfs.protocol.proto.DataTransferProtos",
	"org.apache.hadoop.hdfs.protocol.proto.DatanodeLifelineProtocolProtos",
	"org.apache.hadoop.hdfs.protocol.proto.DatanodeProtocolProtos",
	"org.apache.hadoop.hdfs.protocol.proto.ErasureCodingProtos",
	"org.apache.hadoop.hdfs.protocol.proto.HdfsProtos",
	"org.apache.hadoop.hdfs.protocol.proto.HdfsServerProtos",
	"org.apache.hadoop.hdfs.protocol.proto.InterDatanodeProtocolProtos",
	"org.apache.hadoop.hdfs.protocol.proto.ReconfigurationProtocolProtos",
	"org.apache.hadoop.ipc.protobuf.IpcConnectionContextProtos",
	"org.apache.hadoop.ipc.protobuf.ProtobufRpcEngine2Protos",
	"org.apache.hadoop.ipc.protobuf.RpcHeaderProtos",
	"org.apache.hadoop.security.proto.SecurityProtos",
}

// after33 lists what we declare and Hadoop 3.3 does not know.
var after33 = map[string]bool{
	"CipherSuiteProto.SM4_CTR_NOPADDING":                 true,
	"DataTransferEncryptorMessageProto.accessTokenError": true,
	"HeartbeatResponseProto.isSlownode":                  true,
	"StorageReportProto.mount":                           true,
	"StorageTypeProto.NVDIMM":                            true,
}

// schema describes each field and enum value, by its name within its package.
type schema struct {
	types map[string]bool
	parts map[string]part
}

type part struct {
	owner     string
	shape     string // All that decides the bytes on the wire, and their meaning.
	essential bool   // A required field or an enum value: needed wherever its owner is.
}

func TestDescriptorsMatchHadoops(t *testing.T) {
	ours, theirs := describe(ourFiles()), describe(hadoopFiles(t))
	if !ours.types["OpWriteBlockProto.BlockConstructionStage"] {
		t.Fatalf("our descriptors were not found: have %v", ours.types)
	}
	for name := range ours.types {
		if !theirs.types[name] {
			t.Errorf("Hadoop has no %s", name)
		}
	}
	for name, our := range ours.parts {
		their, ok := theirs.parts[name]
		if !ok && after33[name] && strings.HasPrefix(hadoop.Version(), "3.3.") {
			continue
		}
		if our != their {
			t.Errorf("%s is {%s}, and in Hadoop {%s}", name, our.shape, their.shape)
		}
	}
	for name, their := range theirs.parts {
		if _, ok := ours.parts[name]; !ok && their.essential && ours.types[their.owner] {
			t.Errorf("%s {%s} is missing", name, their.shape)
		}
	}
}

func ourFiles() (files []*descriptorpb.FileDescriptorProto) {
	protoregistry.GlobalFiles.RangeFilesByPackage("ringnode.wire", func(f protoreflect.FileDescriptor) bool {
		files = append(files, protodesc.ToFileDescriptorProto(f))
		return true
	})
	return files
}

func hadoopFiles(t *testing.T) []*descriptorpb.FileDescriptorProto {
	path := filepath.Join(t.TempDir(), "descriptors")
	cmd, err := hadoop.JVM{}.Program(t.Context(), os.DirFS("testdata"), "Descriptors", append([]string{path}, hadoopClasses...)...)
	if err != nil {
		t.Fatal(err)
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	var set descriptorpb.FileDescriptorSet
	if err := proto.Unmarshal(data, &set); err != nil {
		t.Fatal(err)
	}
	return set.GetFile()
}

func describe(files []*descriptorpb.FileDescriptorProto) schema {
	s := schema{types: map[string]bool{}, parts: map[string]part{}}
	for _, f := range files {
		s.add("", f.GetMessageType(), f.GetEnumType())
	}
	return s
}

func (s schema) add(scope string, messages []*descriptorpb.DescriptorProto, enums []*descriptorpb.EnumDescriptorProto) {
	for _, e := range enums {
		owner := scope + e.GetName()
		s.types[owner] = true
		for i, v := range e.GetValue() {
			// The first value is the default of a field that states none.
			s.parts[owner+"."+v.GetName()] = part{owner, fmt.Sprintf("%d first=%t", v.GetNumber(), i == 0), true}
		}
	}
	for _, m := range messages {
		owner := scope + m.GetName()
		s.types[owner] = true
		for _, f := range m.GetField() {
			// Packages are in lower case, and types start with a capital.
			typeName := strings.TrimLeft(f.GetTypeName(), ".abcdefghijklmnopqrstuvwxyz")
			shape := fmt.Sprintf("%v %v %s = %d default=%q packed=%t",
				f.GetLabel(), f.GetType(), typeName, f.GetNumber(), f.GetDefaultValue(), f.GetOptions().GetPacked())
			s.parts[owner+"."+f.GetName()] = part{owner, shape, f.GetLabel() == descriptorpb.FieldDescriptorProto_LABEL_REQUIRED}
		}
		s.add(owner+".", m.GetNestedType(), m.GetEnumType())
	}
}
