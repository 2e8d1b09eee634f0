package control

import (
	"errors"
	"strings"
	"testing"

	"ringnode/control/internal/namenode"
	"ringnode/internal/doctor"
	"ringnode/internal/hdfs"
)

func TestJudgeNameNodes(t *testing.T) {
	type service = []namenode.Greeting
	of := func(cluster, pool string) namenode.Greeting {
		return namenode.Greeting{Namespace: hdfs.Namespace{ClusterID: cluster, Pool: pool}}
	}
	a, b, down := of("CID-1", "BP-a"), of("CID-1", "BP-b"), namenode.Greeting{Err: errors.New("connection refused")}
	for _, tc := range []struct {
		answers  []service
		want     string
		complete bool
	}{
		{[]service{{a, a}, {b}}, "ok ok ok", true},
		{[]service{{down, a}}, "warning ok", true},
		{[]service{{a}, {down, down}}, "ok error error", false},
		{[]service{{a, b}}, "ok error", true},
		{[]service{{a}, {of("CID-2", "BP-c")}}, "ok error", true},
		{nil, "", false},
	} {
		report := doctor.NewReport()
		namespaces := judgeNameNodes(report.Check("namenodes"), tc.answers)
		var got []string
		for _, f := range report.Findings {
			got = append(got, string(f.Status))
		}
		if strings.Join(got, " ") != tc.want || namespaces.Complete != tc.complete {
			t.Errorf("%+v: got %+v and %+v, want %s", tc.answers, report.Findings, namespaces, tc.want)
		}
	}
}
