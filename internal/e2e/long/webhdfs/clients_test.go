package webhdfs

import (
	"bytes"
	_ "embed"
	"hash/crc32"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"

	"ringnode/internal/expect"
	"ringnode/internal/hadoop"
)

const script = "testdata/clients.py"

//go:embed testdata/requirements.txt
var requirements []byte

func run(t *testing.T, cmd *exec.Cmd) []byte {
	t.Helper()
	var complaints bytes.Buffer
	cmd.Stderr = &complaints
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%.2000s\n%s", cmd, err, output, &complaints)
	}
	return output
}

func python(t *testing.T, args ...string) {
	t.Helper()
	interpreter, err := hadoop.Python(requirements)
	expect.OK(t, err)
	run(t, exec.CommandContext(t.Context(), interpreter, args...))
}

func TestScriptTypes(t *testing.T) {
	python(t, "-m", "mypy", "--strict", "--ignore-missing-imports", "--cache-dir="+os.DevNull, script)
}

func (r *rig) testPython(t *testing.T) { python(t, script, r.NameNode.HTTPAddr) }

func (r *rig) testCurl(t *testing.T) {
	run(t, exec.CommandContext(t.Context(), "../../../tools/require", "curl"))
	local := filepath.Join(t.TempDir(), "file")
	expect.OK(t, os.WriteFile(local, content[:5*mib], 0o600))
	curl := func(op string, input []byte, args ...string) []byte {
		t.Helper()
		args = append(args, "--silent", "--show-error", "--fail-with-body", "--location", "--noproxy", "*",
			address("http", r.NameNode.HTTPAddr, "/curl", "user.name=ann&op="+op))
		cmd := exec.CommandContext(t.Context(), "curl", args...)
		cmd.Stdin = bytes.NewReader(input)
		return run(t, cmd)
	}
	curl("CREATE", nil, "--upload-file", local)
	curl("APPEND", content[5*mib:7*mib], "--data-binary", "@-",
		"--header", "Content-Type: application/octet-stream", "--header", "Transfer-Encoding: chunked")
	if got := curl("OPEN&offset=1", nil); !bytes.Equal(got, content[1:7*mib]) {
		t.Errorf("got %d bytes that are not the file's", len(got))
	}
}

// testMemory wants the node's peak after 2 GiB each way to be near that after a sixteenth of it.
func (r *rig) testMemory(t *testing.T) {
	const allowance = 128 * mib
	var peaks []int
	for _, size := range []int64{128 * mib, 2048 * mib} {
		sent, received := crc32.NewIEEE(), crc32.NewIEEE()
		body := io.TeeReader(io.LimitReader(pattern(), size), sent)
		r.send(t.Context(), put, r.url(r.Node(0), "/large", "op=CREATE&replication=1"), body).want(t, http.StatusCreated)
		response, err := r.http.Get(r.url(r.Node(0), "/large", "op=OPEN"))
		expect.OK(t, err)
		n, err := io.Copy(received, response.Body)
		expect.OK(t, response.Body.Close())
		if err != nil || n != size || sent.Sum32() != received.Sum32() {
			t.Fatalf("got %d bytes that are not the %d sent: %v", n, size, err)
		}
		r.admin(t, http.MethodDelete, "/large", "op=DELETE")

		status, err := os.ReadFile("/proc/" + strconv.Itoa(r.Node(0).PID()) + "/status")
		expect.OK(t, err)
		kib, err := strconv.Atoi(string(regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(status)[1]))
		expect.OK(t, err)
		t.Logf("after %d MiB up and down, the peak resident size is %.1f MiB", size/mib, float64(kib)/1024)
		peaks = append(peaks, kib<<10)
	}
	if peaks[1] > peaks[0]+allowance {
		t.Errorf("the peak grew from %d to %d MiB", peaks[0]/mib, peaks[1]/mib)
	}
}
