package security

import (
	"bytes"
	"errors"
	"strconv"
	"testing"
	"time"

	colinmarc "github.com/colinmarc/hdfs/v2"
	krbclient "github.com/jcmturner/gokrb5/v8/client"
	krbconfig "github.com/jcmturner/gokrb5/v8/config"
	"github.com/jcmturner/gokrb5/v8/keytab"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

// These clients cannot choose their nodes. They write to all three, and the Java DataNode is first only by chance.
// So each has several rounds, and reads files that only a ringnode holds.
const rounds = 3

func (r *rig) useGoClient(t *testing.T) {
	realms, configErr := krbconfig.Load(r.KDC.ConfPath)
	keys, keytabErr := keytab.Load(r.KDC.Keytab(cluster.AdminPrincipal))
	expect.OK(t, errors.Join(configErr, keytabErr))
	login := krbclient.NewWithKeytab(cluster.AdminPrincipal, r.KDC.Realm, keys, realms)
	expect.OK(t, login.Login())
	defer login.Destroy()
	fs, err := colinmarc.NewClient(colinmarc.ClientOptions{
		Addresses:      []string{r.NameNode.Addr},
		KerberosClient: login, KerberosServicePrincipleName: cluster.NameNodePrincipal, DataTransferProtection: "privacy",
	})
	expect.OK(t, err)
	defer func() { expect.OK(t, fs.Close()) }()
	write := func(w *colinmarc.FileWriter, data []byte) {
		expect.OK(t, w.SetDeadline(time.Now().Add(waitLimit)))
		_, err := w.Write(data)
		expect.OK(t, err)
		r.eventually(t, "the NameNode to hear of the last block", w.Close)
	}

	alone := r.put(t, 2*blockSize+777, r.Node(0))
	if got, err := fs.ReadFile(alone.path); err != nil || !bytes.Equal(got, alone.content) {
		t.Errorf("read %d bytes of %d: %v", len(got), len(alone.content), err)
	}
	w, err := fs.Append(alone.path)
	expect.OK(t, err)
	write(w, alone.grow(1000))
	r.verify(t, alone, r.Node(0))

	for range rounds {
		f := newFile()
		w, err := fs.CreateFile(f.path, 3, blockSize, 0o644)
		expect.OK(t, err)
		write(w, f.grow(2*blockSize+777))
		r.verify(t, f, r.Nodes()...)
	}
}

const nativeScript = "testdata/native.py"

func (r *rig) useRustClient(t *testing.T) {
	extend := func(f *file, size int) {
		mode := "append"
		if f.content == nil {
			mode = "create"
		}
		cmd := clustertest.Native(t, r.Cluster, nativeScript, f.path, mode, strconv.Itoa(blockSize))
		cmd.Env, cmd.Stderr = append(cmd.Env, r.KDC.Environment(cluster.AdminPrincipal)...), t.Output()
		cmd.Stdin = bytes.NewReader(f.grow(size))
		if got, err := cmd.Output(); err != nil || !bytes.Equal(got, f.content) {
			t.Fatalf("%s: read back %d bytes of %d: %v", mode, len(got), len(f.content), err)
		}
	}
	alone := r.put(t, 2*blockSize+777, r.Node(0))
	extend(alone, 1000)
	r.verify(t, alone, r.Node(0))

	for range rounds {
		f := newFile()
		extend(f, 2*blockSize+777)
		r.verify(t, f, r.Nodes()...)
	}
}

func TestScriptTypes(t *testing.T) { clustertest.CheckTypes(t, nativeScript) }
