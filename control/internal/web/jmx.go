package web

import (
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"strings"
)

// attributes are a bean's values by name.
type attributes map[string]any

// bean is one of the JMX beans that the Java DataNode shows.
type bean struct {
	objectName  string
	modelerType string
	attributes  attributes
	record      string // If the bean is a metrics record, its name in /prom.
}

const beanPrefix, tagPrefix = "Hadoop:service=DataNode,name=", "tag."

// counter is an attribute that only grows.
type counter int64

// recordBean is a bean of Hadoop's metrics system, which holds numbers and tags.
func recordBean(name, record string, state *State, tags, values attributes) bean {
	values[tagPrefix+"Hostname"] = state.Self.HostName
	for tag, value := range tags {
		values[tagPrefix+tag] = value
	}
	return bean{beanPrefix + name, name, values, record}
}

// MarshalJSON puts the name first, where people and line-based scripts look for it.
func (b bean) MarshalJSON() ([]byte, error) {
	head, err := json.Marshal(struct {
		Name        string `json:"name"`
		ModelerType string `json:"modelerType"`
	}{b.objectName, b.modelerType})
	if err != nil {
		return nil, err
	}
	for name, value := range b.attributes {
		if number, ok := value.(float64); ok && number == math.Trunc(number) { // Java's readers would take 0 for an integer.
			b.attributes[name] = json.Number(fmt.Sprintf("%.1f", number))
		}
	}
	rest, err := json.Marshal(b.attributes)
	if err != nil {
		return nil, err
	}
	return fmt.Appendf(nil, "%s,%s", head[:len(head)-1], rest[1:]), nil
}

// serveJMX lists the beans that match ?qry=PATTERN, or one attribute of those that match ?get=PATTERN::ATTRIBUTE.
func (s *Server) serveJMX(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Access-Control-Allow-Methods", http.MethodGet)
	w.Header().Set("Access-Control-Allow-Origin", "*")
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD, OPTIONS")
		if r.Method != http.MethodOptions { // Hadoop's clients log in with that, and give up on any status but 200.
			writeJSON(w, http.StatusMethodNotAllowed, failure("/jmx takes only GET"))
		}
		return
	}
	query := r.URL.Query()
	text, attribute := query.Get("qry"), ""
	if query.Has("get") {
		if text, attribute, _ = strings.Cut(query.Get("get"), "::"); attribute == "" {
			writeJSON(w, http.StatusBadRequest, failure("get must be BEAN::ATTRIBUTE"))
			return
		}
	}
	pattern, err := parsePattern(text)
	if err != nil {
		writeJSON(w, http.StatusBadRequest, failure(err.Error()))
		return
	}

	status, matches := http.StatusOK, []bean{}
	for _, b := range s.beans() {
		if !pattern.matches(b.objectName) {
			continue
		}
		if value, ok := b.attributes[attribute]; ok {
			b.attributes = attributes{attribute: value}
		} else if attribute != "" {
			status, b.attributes = http.StatusNotFound, failure("the bean has no attribute "+attribute)
		}
		matches = append(matches, b)
	}
	writeJSON(w, status, map[string]any{"beans": matches})
}

func failure(message string) attributes { return attributes{"result": "ERROR", "message": message} }
