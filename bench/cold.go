package main

import (
	"context"
	"errors"
	"log"
	"os"
	"strconv"
	"strings"
	"time"

	"ringnode/internal/cluster"
)

// Half an idle hour holds three of Java's walks with du. With idleConf, idleDiskTime holds as many.
const idleDiskTime = 15 * time.Second

var idleConf = cluster.Conf{"fs.du.interval": "5000", "fs.getspaceused.jitterMillis": "0", "dfs.block.scanner.volume.bytes.per.second": "0"}

// measureCold times the starts other than the warm one after kill -9, and watches the disk of an idle node. Each runs once.
func (r restarts) measureCold(ctx context.Context) (string, error) {
	titles := []string{"cold start after kill -9", "warm start after an orderly stop", "cold start after an orderly stop", "read from disk by an idle node"}
	cells := map[cluster.Make][]string{}
	for _, m := range r.sides {
		for _, cold := range []bool{true, false, true} {
			if cold {
				if err := dropCaches(r.cluster.Dir); err != nil {
					return "", err
				}
			}
			got, err := r.start(ctx, m)
			if err != nil {
				return "", err
			}
			cells[m] = append(cells[m], formatSeconds(got.elapsed.Seconds()))
			if err := r.stopInOrder(ctx); err != nil {
				return "", err
			}
		}
		read, err := r.readWhileIdle(ctx, m)
		if err != nil {
			return "", err
		}
		cells[m] = append(cells[m], formatBytes(float64(read)))
		log.Printf("%s %v: %v", startupRow, m, cells[m])
	}
	table := header("One node of "+formatCount(r.replicas)+" replicas", "Java", "ringnode")
	for i, title := range titles {
		cell := func(m cluster.Make) string {
			if cells[m] == nil {
				return absent
			}
			return cells[m][i]
		}
		table += row(title, cell(cluster.Java), cell(cluster.Ringnode))
	}
	return table, nil
}

// stopInOrder lets Java save its list of replicas, which a signal does not.
func (r restarts) stopInOrder(ctx context.Context) error {
	r.node.ExpectExit()
	if _, err := r.cluster.HDFS(ctx, "dfsadmin", "-shutdownDatanode", r.node.IPCAddr); err != nil {
		return err
	}
	_, err := r.node.WaitExit(ctx)
	return err
}

// readWhileIdle counts the whole machine's reads, since du is a process of its own.
func (r restarts) readWhileIdle(ctx context.Context, m cluster.Make) (_ int64, err error) {
	r.stock = r.stock.With(idleConf)
	defer func() { err = errors.Join(err, r.node.Kill()) }()
	if _, err := r.start(ctx, m); err != nil {
		return 0, err
	}
	if err := dropCaches(r.cluster.Dir); err != nil {
		return 0, err
	}
	before, beforeErr := bytesReadFromDisks()
	time.Sleep(idleDiskTime)
	after, afterErr := bytesReadFromDisks()
	return after - before, errors.Join(beforeErr, afterErr)
}

func bytesReadFromDisks() (int64, error) {
	text, err := os.ReadFile("/proc/vmstat")
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(text), "\npgpgin ")
	count, _, _ := strings.Cut(rest, "\n")
	kibibytes, err := strconv.ParseInt(count, 10, 64)
	return kibibytes << 10, err
}
