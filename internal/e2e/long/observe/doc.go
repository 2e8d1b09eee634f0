// Package observe tests what an operator sees of a node on a real cluster: probes,
// metrics, pauses, logs, spans, and the status page in a browser.
package observe
