package diskbalancer

import (
	"crypto/sha1"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
)

const planVersion = 1

// submission is a plan as it arrives.
type submission struct {
	id, file, text string
	version        uint64
	anyAge         bool
}

// plan is the part of Hadoop's NodePlan that a DataNode acts on.
type plan struct {
	NodeUUID  string        `json:"nodeUUID"`
	TimeStamp int64         `json:"timeStamp"` // In Unix milliseconds.
	Steps     []plannedStep `json:"volumeSetPlans"`
}

type plannedStep struct {
	Source plannedVolume `json:"sourceVolume"`
	Target plannedVolume `json:"destinationVolume"`
	Bytes  int64         `json:"bytesToMove"`
	limits
}

type plannedVolume struct {
	StorageID string `json:"uuid"`
	Path      string `json:"path"`
}

// limits take the place of the node's settings where they are positive.
type limits struct {
	MaxDiskErrors    int64 `json:"maxDiskErrors,omitempty"`
	TolerancePercent int64 `json:"tolerancePercent,omitempty"`
	Bandwidth        int64 `json:"bandwidth,omitempty"` // In MiB a second.
}

// accept checks a plan, and returns a step for each pair of volumes in it. The caller holds b.mu.
func (b *Balancer) accept(s submission) ([]*step, error) {
	sum := sha1.Sum([]byte(s.text))
	switch {
	case s.version != planVersion:
		return nil, refusal("Invalid plan version. It is %d, and must be %d.", s.version, planVersion)
	case s.text == "":
		return nil, refusal("Invalid plan. It is empty.")
	case !strings.EqualFold(s.id, hex.EncodeToString(sum[:])):
		return nil, refusal("Invalid or mis-matched hash.")
	}
	var p plan
	switch err := json.Unmarshal([]byte(s.text), &p); {
	case err != nil:
		return nil, refusal("Parsing plan failed. %v", err)
	case !s.anyAge && b.opts.Clock.Now().Sub(time.UnixMilli(p.TimeStamp)) > b.validity:
		return nil, refusal("Plan was generated more than %s ago", inLargestUnit(b.validity))
	case p.NodeUUID == "" || p.NodeUUID != b.opts.Store.DatanodeUUID():
		return nil, refusal("Plan was generated for another node.")
	}
	return b.stepsOf(p)
}

func (b *Balancer) stepsOf(p plan) (steps []*step, err error) {
	for _, planned := range p.Steps {
		source, target := b.volume(planned.Source.StorageID), b.volume(planned.Target.StorageID)
		switch {
		case source == nil:
			return nil, refusal("Disk Balancer - Unable to find source volume: %s. SubmitPlan failed.", planned.Source.Path)
		case target == nil:
			return nil, refusal("Disk Balancer - Unable to find dest volume: %s. SubmitPlan failed.", planned.Target.Path)
		case source == target:
			return nil, refusal("Disk Balancer - Source and destination volumes are same: %s", planned.Source.StorageID)
		}
		i := slices.IndexFunc(steps, func(s *step) bool { return s.source == source && s.target == target })
		if i < 0 {
			i, steps = len(steps), append(steps, &step{source: source, target: target})
		}
		work := &steps[i].work
		if planned.Bytes < 0 || planned.Bytes > math.MaxInt64-work.BytesToCopy {
			return nil, refusal("Invalid plan. It has a step of %d bytes.", planned.Bytes)
		}
		work.BytesToCopy += planned.Bytes
		work.limits = planned.limits
	}
	return steps, nil
}

// inLargestUnit writes a duration as Hadoop's configuration would.
func inLargestUnit(d time.Duration) string {
	for _, unit := range []struct {
		length time.Duration
		suffix string
	}{{24 * time.Hour, "d"}, {time.Hour, "h"}, {time.Minute, "m"}, {time.Second, "s"}} {
		if d >= unit.length && d%unit.length == 0 {
			return fmt.Sprintf("%d%s", d/unit.length, unit.suffix)
		}
	}
	return fmt.Sprintf("%dms", d.Milliseconds())
}
