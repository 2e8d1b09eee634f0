package diskbalancer

import "encoding/json"

// status is Hadoop's DiskBalancerWorkStatus.
type status struct {
	Steps    []stepStatus `json:"currentState"`
	Result   result       `json:"result"`
	PlanID   string       `json:"planID"`
	PlanFile string       `json:"planFile"`
}

type stepStatus struct {
	Source string   `json:"sourcePath"`
	Target string   `json:"destPath"`
	Work   workItem `json:"workItem"`
}

// MarshalText gives the name that Hadoop has for the result.
func (r result) MarshalText() ([]byte, error) {
	return []byte([...]string{"NO_PLAN", "PLAN_UNDER_PROGRESS", "PLAN_DONE", "PLAN_CANCELLED"}[r]), nil
}

func (b *Balancer) status() (status, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.enabled {
		return status{}, errDisabled
	}
	s := status{Steps: []stepStatus{}, Result: b.job.result, PlanID: b.job.id, PlanFile: b.job.file}
	for _, step := range b.job.steps {
		s.Steps = append(s.Steps, stepStatus{step.source.Dir(), step.target.Dir(), step.work})
	}
	return s, nil
}

// Status is the DataNodeInfo bean's DiskBalancerStatus: JSON, or empty while the balancer is off. It never blocks.
func (b *Balancer) Status() string {
	s, err := b.status()
	if err != nil {
		return ""
	}
	text, _ := json.Marshal(s) // It holds only strings and integers.
	return string(text)
}
