package switchover

import (
	"bufio"
	"crypto/sha256"
	_ "embed"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
	"ringnode/internal/hadoop"
)

//go:embed testdata/requirements.txt
var requirements []byte

const (
	table        = "/warehouse/digests"
	rowsPerRound = 60_000 // Two files of two blocks.
)

// sparkJob is a run of testdata/parquet_job.py.
type sparkJob struct {
	t                 *testing.T
	cmd               *exec.Cmd
	input             io.Closer
	results           chan string // Closed when the job's output ends.
	logPath, eventDir string
	checked           map[string]int // Results so far, by stage.
}

func startSpark(t *testing.T, c *cluster.Cluster, python string) *sparkJob {
	script, err := filepath.Abs("testdata/parquet_job.py")
	expect.OK(t, err)
	job := &sparkJob{
		t: t, results: make(chan string, 1<<12), checked: map[string]int{},
		logPath: filepath.Join(filepath.Dir(c.NameNode.LogPath()), "spark.log"), eventDir: t.TempDir(),
	}
	log, err := os.Create(job.logPath)
	expect.OK(t, err)
	defer func() { _ = log.Close() }()

	job.cmd = exec.Command(python, script, c.URI()+table, strconv.Itoa(rowsPerRound), job.eventDir)
	job.cmd.Dir, job.cmd.Stderr = t.TempDir(), log
	job.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // Python starts a JVM.
	job.cmd.Env = append(os.Environ(), "HADOOP_CONF_DIR="+c.ConfDir(),
		"SPARK_CONF_DIR="+filepath.Dir(script), "SPARK_LOCAL_IP=127.0.0.1", "SPARK_LOCAL_DIRS="+job.cmd.Dir,
		"PYSPARK_PYTHON="+python, "PYSPARK_DRIVER_PYTHON="+python, "JAVA_TOOL_OPTIONS=-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")
	job.input, err = job.cmd.StdinPipe()
	expect.OK(t, err)
	output, err := job.cmd.StdoutPipe()
	expect.OK(t, err)
	expect.OK(t, job.cmd.Start())
	go func() {
		defer close(job.results)
		for lines := bufio.NewScanner(output); lines.Scan(); {
			job.results <- lines.Text()
		}
	}()
	t.Cleanup(func() {
		if job.cmd.ProcessState == nil {
			_ = syscall.Kill(-job.cmd.Process.Pid, syscall.SIGKILL) // The test has failed already.
			_ = job.cmd.Wait()
		}
	})
	return job
}

func sparkPython(t *testing.T) string {
	python, err := hadoop.Python(requirements)
	expect.OK(t, err)
	return python
}

// awaitRounds checks the results so far, and those of so many more rounds.
func (j *sparkJob) awaitRounds(rounds int) {
	for range len(j.results) + rounds {
		result, running := <-j.results
		if !running {
			j.t.Fatalf("Spark ended early; see %s", j.logPath)
		}
		j.check(result)
	}
}

// finish ends the job, whose last query must find every round.
func (j *sparkJob) finish() {
	expect.OK(j.t, j.input.Close())
	for result := range j.results {
		j.check(result)
	}
	if err := j.cmd.Wait(); err != nil {
		j.t.Fatalf("Spark: %v; see %s", err, j.logPath)
	}
	if j.checked["final"] != j.checked["fresh"] {
		j.t.Errorf("the last query found %d rounds of %d", j.checked["final"], j.checked["fresh"])
	}
}

// check works out a round's result without Spark.
func (j *sparkJob) check(result string) {
	var stage string
	var round, ids, crcs int64
	if _, err := fmt.Sscan(result, &stage, &round); err != nil {
		j.t.Fatalf("Spark printed %q: %v", result, err)
	}
	for id := round * rowsPerRound; id < (round+1)*rowsPerRound; id++ {
		digest := sha256.Sum256(strconv.AppendInt(nil, id, 10))
		ids += id
		crcs += int64(crc32.ChecksumIEEE(hex.AppendEncode(nil, digest[:])))
	}
	if want := fmt.Sprintf("%s %d %d %d %d", stage, round, rowsPerRound, ids, crcs); result != want {
		j.t.Errorf("Spark found %q, want %q", result, want)
	}
	j.checked[stage]++
}

// taskEnds counts the tasks in Spark's event log by how they ended.
func (j *sparkJob) taskEnds() map[string]int {
	logs, err := filepath.Glob(filepath.Join(j.eventDir, "local-*"))
	if err != nil || len(logs) != 1 {
		j.t.Fatalf("Spark's event logs are %q: %v", logs, err)
	}
	text, err := os.ReadFile(logs[0])
	expect.OK(j.t, err)
	ends := map[string]int{}
	for line := range strings.Lines(string(text)) {
		var event struct {
			Event string
			End   struct{ Reason string } `json:"Task End Reason"`
		}
		expect.OK(j.t, json.Unmarshal([]byte(line), &event))
		if event.Event == "SparkListenerTaskEnd" {
			ends[event.End.Reason]++
		}
	}
	return ends
}

// disturbances counts the job's pipelines that have been told of a restart, and those that have dropped a node.
func (j *sparkJob) disturbances() (told, dropped int) {
	text, err := os.ReadFile(j.logPath)
	expect.OK(j.t, err)
	return strings.Count(string(text), "DataStreamer: Datanode "), strings.Count(string(text), "DataStreamer: Error Recovery for ")
}
