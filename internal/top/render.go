package top

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"ringnode/internal/human"
)

// size is that of a terminal. The zero value has no edges, and gets no plots.
type size struct{ columns, rows int }

// line is a line of output, with the escape sequence that sets it off on a terminal.
type line struct{ text, style string }

const (
	bold    = "\x1b[1m"
	reverse = "\x1b[7m"
	red     = "\x1b[1;31m"

	// minNameWidth is kept for a volume's or a client's name, though the columns on the right are then cut off.
	minNameWidth = 10
)

func render(s *Sample, within size) []line {
	lines := []line{
		{fmt.Sprintf("%s  %s  up %s  %s  ringnode %s", s.Node, s.Time.Format(time.TimeOnly), uptime(s.UptimeSeconds), s.Engine, s.Version), bold},
		{text: strings.Join([]string{human.Count(s.Connections, "connection"), human.Count(s.Pipelines, "pipeline"), human.Count(s.Transfers, "transfer")}, ", ")},
	}
	for _, problem := range s.Problems {
		lines = append(lines, line{"! " + problem, red})
	}
	traffic, volumes, clients := trafficTable(s, within.columns), volumeTable(s).lines(within.columns), clientTable(s).lines(within.columns)
	// On a short screen the volumes give way, so that some clients still show.
	if room := max(within.rows-len(lines)-len(traffic)-min(len(clients), 4)-3, 3); within.rows > 0 && len(volumes) > room {
		volumes = append(volumes[:room-1], line{text: fmt.Sprintf("and %d more", len(volumes)-room+1)})
	}
	blank := []line{{}}
	lines = slices.Concat(lines, blank, traffic, blank, volumes, blank, clients)
	for i := range lines {
		lines[i].text = printable(lines[i].text)
	}
	return lines
}

func trafficTable(s *Sample, columns int) []line {
	t := table{headings: []string{"", "BYTES/S", "REQ/S", "P50", "P99"}, widths: []int{9, 7, 8, 8}}
	for i, traffic := range []Traffic{s.Reads, s.Writes} {
		median, tail := "-", "-"
		if l := traffic.Latency; l != nil {
			median, tail = latency(l.P50), latency(l.P99)
		}
		t.rows = append(t.rows, []string{[]string{"reads", "writes"}[i], bytes(traffic.BytesPerSecond), number(traffic.RequestsPerSecond), median, tail})
	}
	lines := t.lines(0)
	if room := columns - utf8.RuneCountInString(lines[0].text) - 2; room >= 10 {
		recent := s.history[max(len(s.history)-room, 0):]
		lines[0].text += fmt.Sprintf("  LAST %d S", room)
		lines[1].text += "  " + plot(recent, room, func(p second) int64 { return p.Sent })
		lines[2].text += "  " + plot(recent, room, func(p second) int64 { return p.Received })
	}
	return lines
}

// plot gives each second a bar, the latest at the right. The tallest is the busiest second's.
func plot(seconds []second, width int, value func(second) int64) string {
	bars, peak := []rune(" ▁▂▃▄▅▆▇█"), int64(1)
	for _, p := range seconds {
		peak = max(peak, value(p))
	}
	text := strings.Repeat(" ", width-len(seconds))
	for _, p := range seconds {
		height := 0
		if value(p) > 0 {
			height = 1 + int(7*float64(value(p))/float64(peak))
		}
		text += string(bars[height])
	}
	return text
}

func volumeTable(s *Sample) table {
	t := table{headings: []string{"VOLUME", "USED", "FREE", "READ/S", "WRITE/S", "IO/S", "IO TIME", "QUEUE", "ERR"}, widths: []int{8, 8, 8, 8, 6, 7, 5, 3}}
	for _, v := range s.Volumes {
		name, ioTime := v.Dir, "-"
		if v.Slow {
			name += " (slow)"
		}
		if v.MeanIOMicros != nil {
			ioTime = latency(*v.MeanIOMicros)
		}
		t.rows = append(t.rows, []string{
			name, human.Bytes(v.UsedBytes), human.Bytes(v.RemainingBytes), bytes(v.ReadBytesPerSecond), bytes(v.WrittenBytesPerSecond),
			number(v.IOsPerSecond), ioTime, strconv.FormatInt(v.Queue, 10), strconv.FormatInt(v.Errors, 10),
		})
	}
	return t
}

func clientTable(s *Sample) table {
	t := table{headings: []string{"BUSIEST CLIENTS", "READ/S", "WRITE/S", "REQ/S"}, widths: []int{8, 8, 7}}
	for _, c := range s.Clients {
		t.rows = append(t.rows, []string{c.Name + " at " + c.Host, bytes(c.ReadBytesPerSecond), bytes(c.WrittenBytesPerSecond), number(c.RequestsPerSecond)})
	}
	return t
}

// table has a column of names, which takes the room that is left, and then figures of fixed widths.
type table struct {
	headings []string
	widths   []int
	rows     [][]string
}

func (t table) lines(columns int) (lines []line) {
	rows, nameWidth := append([][]string{t.headings}, t.rows...), 0
	for _, row := range rows {
		nameWidth = max(nameWidth, utf8.RuneCountInString(row[0]))
	}
	if columns > 0 {
		for _, width := range t.widths {
			columns -= width + 1
		}
		nameWidth = min(nameWidth, max(columns, minNameWidth))
	}
	for _, row := range rows {
		name := []rune(row[0])
		if len(name) > nameWidth { // Paths and clients' names differ at their ends.
			name = append([]rune("…"), name[len(name)-nameWidth+1:]...)
		}
		text := fmt.Sprintf("%-*s", nameWidth, string(name))
		for i, width := range t.widths {
			text += fmt.Sprintf(" %*s", width, row[i+1])
		}
		lines = append(lines, line{text: text})
	}
	lines[0].style = reverse
	return lines
}

func bytes(rate float64) string { return human.Bytes(int64(rate)) }

func latency(micros float64) string {
	return human.Latency(time.Duration(micros * float64(time.Microsecond)))
}

func number(rate float64) string {
	if rate > 0 && rate < 10 {
		return fmt.Sprintf("%.1f", rate)
	}
	return fmt.Sprintf("%.0f", rate)
}

func uptime(seconds int64) string {
	const hour, day = 3600, 24 * 3600
	if seconds >= day {
		return fmt.Sprintf("%dd%dh", seconds/day, seconds%day/hour)
	}
	return (time.Duration(seconds) * time.Second).String()
}

// printable keeps what a node or its clients have named from steering the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return '?'
	}, text)
}
