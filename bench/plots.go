package main

import (
	"errors"
	"image/color"
	"os"
	"path/filepath"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"ringnode/internal/cluster"
)

var colours = map[cluster.Make]color.Color{
	cluster.Java:     color.RGBA{R: 0xd5, G: 0x5e, A: 0xff},
	cluster.Ringnode: color.RGBA{G: 0x72, B: 0xb2, A: 0xff},
}

func (r *report) savePlots(dir string) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	return errors.Join(plotRatios(r.costs(), filepath.Join(dir, "ratios.png")), plotCurves(r.curves, filepath.Join(dir, "latency.png")))
}

func plotRatios(costs []cost, path string) error {
	const margin = "  " // Or the longest title touches the picture's edge.
	var (
		titles []string
		ratios plotter.Values
		labels plotter.XYLabels
	)
	for _, c := range slices.Backward(costs) {
		labels.XYs = append(labels.XYs, plotter.XY{X: c.ratio(), Y: float64(len(ratios))})
		labels.Labels = append(labels.Labels, formatNumber(c.ratio())+"x")
		titles, ratios = append(titles, margin+c.title), append(ratios, c.ratio())
	}
	bars, barsErr := plotter.NewBarChart(ratios, vg.Points(14))
	figures, figuresErr := plotter.NewLabels(labels)
	parity, parityErr := plotter.NewLine(plotter.XYs{{X: 1, Y: -0.5}, {X: 1, Y: float64(len(ratios)) - 0.5}})
	if err := errors.Join(barsErr, figuresErr, parityErr); err != nil {
		return err
	}
	bars.Horizontal, bars.Color, bars.LineStyle.Width = true, colours[cluster.Ringnode], 0
	figures.Offset = vg.Point{X: 4, Y: -3}
	parity.Color = colours[cluster.Java]

	p := plot.New()
	p.Title.Text, p.X.Label.Text = "What the Java DataNode needs, as a multiple of what ringnode does", "Java / ringnode (the line is parity)"
	p.Add(bars, parity, figures)
	p.NominalY(titles...)
	p.X.Max *= 1.1
	return p.Save(8*vg.Inch, vg.Length(1+0.28*float64(len(costs)))*vg.Inch, path)
}

func plotCurves(curves map[cluster.Make][]curvePoint, path string) error {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = "Latency of 4 KiB reads against load, up to the last rate that each make held", "reads a second", "latency"
	p.X.Scale, p.Y.Scale = plot.LogScale{}, plot.LogScale{}
	var rates, latencies plot.ConstantTicks
	for _, rate := range curveRates {
		rates = append(rates, plot.Tick{Value: rate, Label: formatCount(int(rate))})
	}
	for seconds := 1e-5; seconds < 10; seconds *= 10 {
		latencies = append(latencies, plot.Tick{Value: seconds, Label: formatSeconds(seconds)})
	}
	p.X.Tick.Marker, p.Y.Tick.Marker = rates, latencies
	p.Add(plotter.NewGrid())

	for _, m := range bothMakes {
		for i, percentile := range []float64{99, 50} {
			var points plotter.XYs
			for _, point := range curves[m] {
				points = append(points, plotter.XY{X: point.rate, Y: leanPercentile([]leanSample{point.sample}, percentile)})
			}
			line, dots, err := plotter.NewLinePoints(points)
			if err != nil {
				return err
			}
			line.Color, dots.Color, dots.Shape = colours[m], colours[m], draw.CircleGlyph{}
			line.Dashes = [][]vg.Length{{4, 3}, nil}[i]
			p.Add(line, dots)
			p.Legend.Add(m.String()+[]string{" p99", " p50"}[i], line)
		}
	}
	p.Legend.Top, p.Legend.Left = true, true
	p.Y.Min, p.Y.Max = p.Y.Min/2, p.Y.Max*4
	return p.Save(8*vg.Inch, 4*vg.Inch, path)
}
