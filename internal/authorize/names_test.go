package authorize

import (
	"os"
	"strings"
	"testing"

	"ringnode/internal/expect"
	"ringnode/internal/hadoop"
)

func TestShortNamesAreHadoops(t *testing.T) {
	const homeRealm = "HOME.TEST"
	var args, got []string
	for _, rules := range []string{
		"DEFAULT",
		"RULE:[1:$1] RULE:[2:$1]",
		"\n  RULE:[2:$1@$0]([nd]n@HOME.TEST)s/.*/hdfs/\n  DEFAULT\n",
		`RULE:[1:$1@$0](.*@\QAWAY.TEST\E$)s/@\QAWAY.TEST\E$///L RULE:[2:$1@$0](.*@\QAWAY.TEST\E$)s/@\QAWAY.TEST\E$// DEFAULT`,
		`RULE:[2:$1/$2@$0](dn/.*|nn/.*)s/(.)n.(\w+).*/$2_$1x\$/`,
		"RULE:[1:$1]s/n/N/ RULE:[2:$2;$1]s/n/N/g",
		"RULE:[1:$1]/L RULE:[2:$1]s/d/D/g/L",
		"RULE:[1:$1@$0] RULE:[2:$1/$2]",
		"RULE:[1:$2] RULE:[2:$3]",
		"RULE:[1:$1](an) DEFAULT",
		"RULE:[1:$1](ann)s/ann/bob/RULE:[2:$1]",
		"RULE:[1:$1", "DEFAULT rule", "RULE:[1:$1]([)",
	} {
		for _, name := range []string{
			"ann", "ann@HOME.TEST", "Ann@AWAY.TEST", "ann@home.test", "dn/node1.test@HOME.TEST", "nn/node2@AWAY.TEST", "dn/node1", "a/b/c", "a/b/c@HOME.TEST",
		} {
			for _, mechanism := range []string{"hadoop", "MIT"} {
				args = append(args, mechanism, rules, name)
				parsed, err := ParseRules(rules)
				var short string
				if err == nil {
					short, err = (&Names{Rules: parsed, DefaultRealm: homeRealm, MIT: mechanism == "MIT"}).Short(name)
				}
				if err != nil {
					short = "refused"
				}
				got = append(got, short)
			}
		}
	}

	jvm := hadoop.JVM{Flags: []string{"-Djava.security.krb5.realm=" + homeRealm, "-Djava.security.krb5.kdc=localhost"}} // It is never asked.
	cmd, err := jvm.Program(t.Context(), os.DirFS("testdata"), "Names", args...)
	expect.OK(t, err)
	output, err := cmd.Output()
	expect.OK(t, err)
	want := strings.Split(strings.TrimSuffix(string(output), "\n"), "\n")
	if len(want) != len(got) {
		t.Fatalf("Hadoop gave %d names for %d cases", len(want), len(got))
	}
	for i := range got {
		if got[i] != want[i] {
			t.Errorf("%q: got %s, and Hadoop has %s", args[3*i:3*i+3], got[i], want[i])
		}
	}
}
