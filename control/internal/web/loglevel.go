package web

import (
	"html/template"
	"log/slog"
	"net/http"
	"runtime/pprof"

	"ringnode/internal/config"
)

// `hadoop daemonlog` prints the lines that begin with its marker, and drops their tags.
var logLevelPage = template.Must(template.New("").Parse(`<!doctype html>
<title>Log level</title>
<h1>Log level</h1>
{{range .Lines}}{{$.Marker}}{{index . 0}} <b>{{index . 1}}</b><br>
{{end}}<p>ringnode has one level for all of its log, whatever class is named.</p>
<form><input type="hidden" name="log" value="root"><label>Level <input name="level" size="8"></label> <input type="submit" value="Set"></form>
`))

// serveLogLevel shows the level, after setting it if the request has ?log=NAME&level=LEVEL.
func (s *Server) serveLogLevel(w http.ResponseWriter, r *http.Request) {
	var lines [][2]string
	name, wanted := r.URL.Query().Get("log"), r.URL.Query().Get("level")
	if name != "" {
		lines = append(lines, [2]string{"Submitted Class Name:", name})
	}
	if name != "" && wanted != "" {
		if level, err := config.ParseLogLevel(wanted); err != nil {
			lines = append(lines, [2]string{"Bad Level :", wanted})
		} else {
			s.opts.Log.Log(r.Context(), max(slog.LevelInfo, s.opts.LogLevel.Level()), "setting the log level", "to", level, "client", r.RemoteAddr)
			s.opts.LogLevel.Set(level)
			lines = append(lines, [2]string{"Setting Level to", wanted})
		}
	}
	lines = append(lines, [2]string{"Effective Level:", s.opts.LogLevel.Level().String()})
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_ = logLevelPage.Execute(w, attributes{"Marker": template.HTML("<!-- OUTPUT -->"), "Lines": lines}) // It fails only if the client has gone.
}

// serveStacks groups goroutines by their stacks, and shows no arguments, which may be keys.
func serveStacks(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_ = pprof.Lookup("goroutine").WriteTo(w, 1) // Likewise.
}
