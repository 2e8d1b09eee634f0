package observe

import (
	"bufio"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"ringnode/internal/expect"
)

// browser is a tab of a headless Chromium, driven through the DevTools protocol on a pair of pipes.
type browser struct {
	t        *testing.T
	commands *os.File
	replies  *os.File
	in       *bufio.Reader
	lastID   int
	session  string

	loaded     bool
	requested  []string // Every URL that the page has asked for.
	complaints []string // Exceptions, and what the console shows.
}

func startBrowser(t *testing.T) *browser {
	t.Helper()
	theirCommands, commands, err := os.Pipe()
	expect.OK(t, err)
	replies, theirReplies, err := os.Pipe()
	expect.OK(t, err)
	cmd := exec.Command("chromium", "--headless", "--remote-debugging-pipe", "--user-data-dir="+t.TempDir(),
		"--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--hide-scrollbars", "--no-first-run", "--disable-extensions",
		// It is to reach loopback and nothing else, for the page or for itself.
		"--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-background-networking",
		"--disable-component-update", "about:blank")
	cmd.ExtraFiles, cmd.SysProcAttr = []*os.File{theirCommands, theirReplies}, &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		t.Fatalf("%v (internal/tools/require chromium installs it)", err)
	}
	t.Cleanup(func() {
		expect.OK(t, syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL))
		_ = cmd.Wait() // It was killed.
		expect.OK(t, errors.Join(commands.Close(), replies.Close()))
	})
	expect.OK(t, errors.Join(theirCommands.Close(), theirReplies.Close()))

	b := &browser{t: t, commands: commands, replies: replies, in: bufio.NewReader(replies)}
	var tab struct{ TargetID, SessionID string }
	b.call("Target.createTarget", fields{"url": "about:blank"}, &tab)
	b.call("Target.attachToTarget", fields{"targetId": tab.TargetID, "flatten": true}, &tab)
	b.session = tab.SessionID
	for _, domain := range []string{"Page", "Runtime", "Network", "Log"} {
		b.call(domain+".enable", fields{}, nil)
	}
	return b
}

type fields map[string]any

// call sends a command, and notes the events that come before its result.
func (b *browser) call(method string, params fields, result any) {
	b.t.Helper()
	b.lastID++
	command := fields{"id": b.lastID, "method": method, "params": params}
	if b.session != "" {
		command["sessionId"] = b.session
	}
	text, err := json.Marshal(command)
	expect.OK(b.t, err)
	_, err = b.commands.Write(append(text, 0))
	expect.OK(b.t, err)
	reply := b.receive()
	for reply.ID != b.lastID {
		reply = b.receive()
	}
	if reply.Error != nil {
		b.t.Fatalf("%s: %s", method, reply.Error)
	}
	if result != nil {
		expect.OK(b.t, json.Unmarshal(reply.Result, result))
	}
}

// message is a command's outcome, or an event.
type message struct {
	ID                    int
	Method                string
	Params, Result, Error json.RawMessage
}

func (b *browser) receive() (m message) {
	b.t.Helper()
	expect.OK(b.t, b.replies.SetReadDeadline(time.Now().Add(2*time.Minute)))
	text, err := b.in.ReadBytes(0)
	expect.OK(b.t, err)
	expect.OK(b.t, json.Unmarshal(text[:len(text)-1], &m))
	b.note(m.Method, m.Params)
	return m
}

func (b *browser) note(event string, params json.RawMessage) {
	switch event {
	case "Runtime.exceptionThrown", "Runtime.consoleAPICalled", "Log.entryAdded":
		b.complaints = append(b.complaints, string(params))
	case "Page.loadEventFired":
		b.loaded = true
	case "Network.requestWillBeSent":
		var sent struct{ Request struct{ URL string } }
		expect.OK(b.t, json.Unmarshal(params, &sent))
		b.requested = append(b.requested, sent.Request.URL)
	}
}

func (b *browser) open(url string) {
	b.loaded = false
	b.call("Page.navigate", fields{"url": url}, nil)
	for !b.loaded {
		b.receive()
	}
}

func (b *browser) resize(width, height int) {
	b.call("Emulation.setDeviceMetricsOverride", fields{"width": width, "height": height, "deviceScaleFactor": 1.5, "mobile": false}, nil)
}

// evaluate gives the value of a JavaScript expression as a string, after the next two frames.
func (b *browser) evaluate(expression string) string {
	b.t.Helper()
	var reply struct{ Result struct{ Value string } }
	const frame = "await new Promise(requestAnimationFrame);"
	b.call("Runtime.evaluate", fields{"expression": "(async () => {" + frame + frame + "return String(" + expression + ")})()", "awaitPromise": true}, &reply)
	return reply.Result.Value
}

func (b *browser) screenshot(path string) {
	var shot struct{ Data []byte }
	b.call("Page.captureScreenshot", fields{}, &shot)
	expect.OK(b.t, os.WriteFile(path, shot.Data, 0o644))
}
