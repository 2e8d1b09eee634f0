package ipc

import "testing"

// Every Linux host has a user root in a group root.
func TestSuperusers(t *testing.T) {
	rootGroup := Superusers{User: "hdfs/host@REALM", Group: "root"}
	for _, tc := range []struct {
		superusers Superusers
		name       string
		want       bool
	}{
		{rootGroup, "hdfs/host@REALM", true},
		{rootGroup, "hdfs/other@REALM", false},
		{rootGroup, "root", true},
		{rootGroup, "root/host@REALM", true},
		{rootGroup, "nobody", false},
		{rootGroup, "no-such-user", false},
		{rootGroup, "", false},
		{rootGroup, "0", false},
		{rootGroup, "-G", false},
		{Superusers{Group: "no-such-group"}, "root", false},
		{Superusers{Group: "root", StaticGroups: map[string][]string{"root": nil}}, "root", false},
		{Superusers{Group: "ops", StaticGroups: map[string][]string{"nobody": {"ops"}}}, "nobody", true},
		{Superusers{}, "", false},
		{Superusers{}, "root", false},
		{Superusers{Everyone: true}, "", true},
	} {
		if got := tc.superusers.include(t.Context(), tc.name); got != tc.want {
			t.Errorf("%+v include %q: got %t", tc.superusers, tc.name, got)
		}
	}
}

func TestEitherLookupFindsAMember(t *testing.T) {
	if files, service := inGroupByFiles("root", "root"), inGroupByNameService(t.Context(), "root", "root"); !files || !service {
		t.Errorf("root in root: %t by files, %t by name service", files, service)
	}
}
