package web

import (
	"encoding/xml"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"ringnode/internal/config"
)

// shownProperty has the names of both of Hadoop's forms.
type shownProperty struct {
	XMLName xml.Name `json:"-"        xml:"property"`
	Key     string   `json:"key"      xml:"name"`
	Value   string   `json:"value"    xml:"value"`
	Final   bool     `json:"isFinal"  xml:"final"`
	Origin  string   `json:"resource" xml:"source"`
}

// serveConf shows the keys in force, or the one in ?name=, as XML or, if the request accepts that, as JSON.
func (s *Server) serveConf(w http.ResponseWriter, r *http.Request) {
	properties, name := s.opts.Properties(), r.URL.Query().Get("name")
	if name != "" {
		if properties = slices.DeleteFunc(properties, func(p config.Property) bool { return p.Key != name }); len(properties) == 0 {
			http.Error(w, fmt.Sprintf("Property %s not found", name), http.StatusNotFound)
			return
		}
	}
	shown := func(inPlaceOfSecrets string) (all []shownProperty) {
		for _, p := range properties {
			if p.Secret {
				p.Value = inPlaceOfSecrets
			}
			all = append(all, shownProperty{Key: p.Key, Value: p.Value, Final: p.Final, Origin: p.Origin})
		}
		return all
	}
	switch {
	case !strings.Contains(r.Header.Get("Accept"), "json"):
		writeXML(w, shown("******"))
	case name == "":
		writeJSON(w, http.StatusOK, attributes{"properties": shown("<redacted>")})
	default:
		writeJSON(w, http.StatusOK, attributes{"property": shown("<redacted>")[0]})
	}
}

func writeXML(w http.ResponseWriter, properties []shownProperty) {
	w.Header().Set("Content-Type", "text/xml; charset=utf-8")
	encoder := xml.NewEncoder(w)
	encoder.Indent("", "  ")
	_, _ = w.Write([]byte(xml.Header)) // These fail only if the client has gone.
	_ = encoder.Encode(struct {
		XMLName    xml.Name `xml:"configuration"`
		Properties []shownProperty
	}{Properties: properties})
}
