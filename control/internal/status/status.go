// Package status shows a node to people, as a page, and to supervisors, as two probes.
//
// The page is one document, with its style and script inside, and it asks for nothing but
// status.json. The script puts all that it is told into text nodes, never into markup.
package status

import (
	"crypto/sha256"
	_ "embed" // For the page.
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"ringnode/control/internal/scanner"
	"ringnode/control/internal/web"
	"ringnode/dataplane"
	"ringnode/internal/metrics"
)

var (
	//go:embed page/index.html
	markup string
	//go:embed page/style.css
	style string
	//go:embed page/format.js
	formatScript string
	//go:embed page/plot.js
	plotScript string
	//go:embed page/page.js
	pageScript string
)

// Node is where the figures come from. None of its functions blocks.
type Node struct {
	State   func() web.State
	Loops   func() []dataplane.LoopState
	Scans   func() []scanner.Progress
	Unready func() string // Why it takes no requests; empty if it does.

	HeartbeatInterval func() time.Duration
	Metrics           *metrics.Registry
}

// Page is the status page. Its plots stay empty without [Page.Record].
type Page struct {
	node    Node
	history history
}

// New starts nothing.
func New(node Node) *Page { return &Page{node: node} }

// Routes gives the page at each address that the Java DataNode has one, and its figures.
func (p *Page) Routes() map[string]http.Handler {
	document := http.HandlerFunc(serveDocument)
	return map[string]http.Handler{"/{$}": document, "/index.html": document, "/datanode.html": document, "/status.json": http.HandlerFunc(p.serveFigures)}
}

// assemble gives the document, and a policy under which a browser runs its own script and style and nothing else.
var assemble = sync.OnceValues(func() (document, policy string) {
	script := formatScript + plotScript + pageScript
	hash := func(text string) string {
		sum := sha256.Sum256([]byte(text))
		return base64.StdEncoding.EncodeToString(sum[:])
	}
	document = strings.NewReplacer("<style></style>", "<style>"+style+"</style>", "<script></script>", "<script>"+script+"</script>").Replace(markup)
	return document, fmt.Sprintf(
		"default-src 'none'; script-src 'sha256-%s'; style-src 'sha256-%s'; connect-src 'self'; img-src data:; base-uri 'none'", hash(script), hash(style))
})

func serveDocument(w http.ResponseWriter, _ *http.Request) {
	document, policy := assemble()
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Add("Content-Security-Policy", policy) // Beside any of the site's.
	w.Header().Set("Cache-Control", "no-cache")
	_, _ = io.WriteString(w, document) // It fails only if the client has gone.
}

func (p *Page) serveFigures(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	_ = json.NewEncoder(w).Encode(p.figures()) // Likewise.
}
