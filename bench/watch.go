package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"time"

	"ringnode/internal/cluster"
)

// startScans writes the data that is read, and has the volume scanners begin on it. A new node has just
// scanned its empty volume, and would wait three weeks.
func (s *side) startScans(ctx context.Context) error {
	err := s.writeReadData(ctx)
	for _, node := range s.Nodes() {
		err = errors.Join(err, node.Stop())
	}
	cursors, findErr := filesUnder(s.Dir, "scanner.cursor")
	for _, cursor := range cursors {
		err = errors.Join(err, os.Remove(cursor))
	}
	for _, node := range s.Nodes() {
		err = errors.Join(err, node.Start(ctx, s.make))
	}
	return errors.Join(err, findErr)
}

var scanUnderWay = regexp.MustCompile(`More blocks to scan in period\s*:\s*true`)

// watch scrapes the ringnodes every second, until stop. Java is spared, which can only lower the ratios.
// stop fails if a scrape did, or if a node's volume scan is over.
func (s *side) watch(ctx context.Context) (stop func() error) {
	done, failure := make(chan struct{}), make(chan error)
	go func() {
		var err error
		for tick := time.Tick(time.Second); ; {
			select {
			case <-done:
				failure <- err
				return
			case <-tick:
				err = errors.Join(err, s.scrape(ctx))
			}
		}
	}()
	return func() error {
		close(done)
		err := <-failure
		for _, node := range s.Nodes() {
			if page, pageErr := pageOf(ctx, node, "/blockScannerReport"); !scanUnderWay.Match(page) {
				err = errors.Join(err, pageErr, fmt.Errorf("no volume scan is under way:\n%s", page))
			}
		}
		return err
	}
}

func (s *side) scrape(ctx context.Context) error {
	if s.make != cluster.Ringnode {
		return nil
	}
	for _, node := range s.Nodes() {
		for _, path := range []string{"/jmx", "/metrics"} {
			if _, err := pageOf(ctx, node, path); err != nil {
				return err
			}
		}
	}
	return nil
}

func pageOf(ctx context.Context, node *cluster.Node, path string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+node.HTTPAddr+path, http.NoBody)
	if err != nil {
		return nil, err
	}
	reply, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = reply.Body.Close() }()
	if reply.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("get %s: %s", path, reply.Status)
	}
	return io.ReadAll(reply.Body)
}
