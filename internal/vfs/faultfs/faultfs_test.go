package faultfs

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"ringnode/internal/vfs"
)

func TestShutOutlastsEveryOperation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slowDisk, done := make(chan struct{}), false
		f := New(vfs.Intercept(vfs.OS{}, func(vfs.Op, func() error) error {
			<-slowDisk
			done = true
			return nil
		}))
		reached, _ := f.Stall(On(vfs.OpMkdir, ""))
		go func() { _ = f.Mkdir("stalled", 0) }()
		<-reached
		go func() {
			f.Shut(synctest.Wait)
			if !done {
				t.Error("Shut returned before the operation that it released")
			}
			if err := f.Mkdir("late", 0); !errors.Is(err, errShut) {
				t.Errorf("a later operation got %v", err)
			}
		}()
		time.Sleep(time.Second)
		close(slowDisk)
	})
}
