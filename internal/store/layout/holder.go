package layout

import "fmt"

// Holder gives the process that has locked a volume.
func Holder(dir string) (pid int, err error) {
	holder, held := InUse(dir)
	if !held {
		return 0, fmt.Errorf("no process has locked %s/%s, or this user may not read it", dir, LockName)
	}
	if _, err := fmt.Sscanf(holder, `"%d@`, &pid); err != nil {
		return 0, fmt.Errorf("%s/%s names no process: %s", dir, LockName, holder)
	}
	return pid, nil
}
