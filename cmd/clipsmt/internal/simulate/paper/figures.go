package paper

import (
	"fmt"
	"image/color"
	"io"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
)

// Okabe and Ito's palette, which readers with any colour vision can tell apart.
var (
	blue   = color.RGBA{0, 114, 178, 255}
	orange = color.RGBA{230, 159, 0, 255}
	green  = color.RGBA{0, 158, 115, 255}
	purple = color.RGBA{204, 121, 167, 255}

	byTreatment = [side]color.Color{blue, orange, green}
)

func solid(c color.Color) draw.LineStyle { return draw.LineStyle{Color: c, Width: 1.5} }

func dashed(c color.Color) draw.LineStyle {
	return draw.LineStyle{Color: c, Width: 1.2, Dashes: []vg.Length{4, 3}}
}

func (r Results) drawVariance(w io.Writer) error {
	f := newFigure()
	for _, in := range instances() {
		p := f.panel(fmt.Sprintf("Neyman allocation %g, treatment mean %g", in.Neyman, in.Treatment), "rounds T", "T × variance")
		p.X.Tick.Marker = plot.ConstantTicks{{Value: 1000, Label: "1,000"}, {Value: 10000, Label: "10,000"}, {Value: 20000, Label: "20,000"}}
		p.X.Max = 21500 // room for the last label
		for _, d := range []struct {
			design simulate.Design
			name   string
			style  draw.LineStyle
		}{
			{simulate.Paper, "ClipSMT", solid(blue)},
			{simulate.ClipOGD, "ClipOGD", solid(orange)},
			{simulate.ETC, "EtC, where it kept both arms", solid(purple)},
			{simulate.Balanced, "balanced", dashed(green)},
			{simulate.Neyman, "Neyman oracle", dashed(color.Black)},
		} {
			var points plotter.XYs
			for _, v := range r.curve(in, d.design) {
				if v.Units >= r.Horizons[0] && v.Uncommitted.Finite() {
					points = append(points, plotter.XY{X: float64(v.Units), Y: float64(v.Uncommitted)})
				}
			}
			f.line(p, d.name, d.style, points)
		}
	}
	return f.write(w)
}

func (r Results) drawRegret(w io.Writer) error {
	f := newFigure()
	var p *plot.Plot
	for i, in := range instances() {
		if i%side == 0 {
			p = f.panel(fmt.Sprintf("Neyman allocation %g", in.Neyman), "rounds T", "Neyman regret")
			p.X.Scale, p.X.Tick.Marker, p.Y.Min = plot.LogScale{}, plot.LogTicks{Prec: -1}, 0
		}
		var points plotter.XYs
		for _, v := range r.curve(in, simulate.Paper) {
			points = append(points, plotter.XY{X: float64(v.Units), Y: float64(v.Regret)})
		}
		f.line(p, fmt.Sprintf("treatment mean %g", in.Treatment), solid(byTreatment[i%side]), points)
	}
	return f.write(w)
}

func (r Results) drawClipping(w io.Writer) error {
	f := newFigure()
	for _, row := range []struct {
		label string
		value func(Clipping) float64
	}{
		{"observed clipping time", func(c Clipping) float64 { return c.Observed }},
		{"predicted / observed", func(c Clipping) float64 { return c.Predicted / c.Observed }},
	} {
		highest := 1.0
		for _, c := range r.Clippings {
			highest = max(highest, row.value(c))
		}
		var p *plot.Plot
		for i, in := range instances() {
			if i%side == 0 {
				p = f.panel(fmt.Sprintf("Neyman allocation %g", in.Neyman), "clipping exponent", row.label)
				// On a LogScale, plot makes room for the label in the wrong place.
				p.Y.Min, p.Y.Max, p.Y.Tick.Marker = 0, math.Ceil(math.Log10(highest)), plot.TickerFunc(decades)
				p.X.Tick.Marker = plot.ConstantTicks{{Value: 0.1, Label: "0.1"}, {Value: 0.2, Label: "0.2"}, {Value: defaultExponent, Label: "1/3"}, {Value: 0.45, Label: "0.45"}}
			}
			var points plotter.XYs
			for _, c := range r.clippingCurve(in) {
				points = append(points, plotter.XY{X: c.Exponent, Y: math.Log10(row.value(c))})
			}
			f.line(p, fmt.Sprintf("treatment mean %g", in.Treatment), solid(byTreatment[i%side]), points)
		}
	}
	return f.write(w)
}

// decades marks a few powers of ten on an axis of logarithms.
func decades(lo, hi float64) (ticks []plot.Tick) {
	first, last := int(lo), int(hi)
	for e := first; e <= last; e += 1 + (last-first)/6 {
		ticks = append(ticks, plot.Tick{Value: float64(e), Label: fmt.Sprint("1e", e)})
	}
	return ticks
}

// A figure is rows of panels above one legend.
type figure struct {
	panels []*plot.Plot
	legend []plot.Legend
	named  map[string]bool
}

func newFigure() *figure { return &figure{named: map[string]bool{}} }

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

func (f *figure) panel(title, x, y string) *plot.Plot {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Title.TextStyle.Font, p.Title.Padding = title, x, sans(10), 6
	if len(f.panels)%side == 0 {
		p.Y.Label.Text = y
	}
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.TextStyle.Font, axis.Tick.Label.Font, axis.Label.Padding = sans(10), sans(9), 3
	}
	f.panels = append(f.panels, p)
	return p
}

func (f *figure) line(p *plot.Plot, name string, style draw.LineStyle, points plotter.XYs) {
	line := &plotter.Line{XYs: points, LineStyle: style}
	p.Add(line)
	if !f.named[name] {
		entry := plot.NewLegend()
		entry.TextStyle.Font, entry.Left = sans(10), true
		entry.Add(name, line)
		f.legend, f.named[name] = append(f.legend, entry), true
	}
}

func (f *figure) write(w io.Writer) error {
	const width, rowHeight, legendHeight, gap = 690, 170, 26, 12
	rows := len(f.panels) / side
	image := vgimg.New(width, vg.Length(rows*rowHeight+legendHeight))
	canvas := draw.New(image)
	tiles := draw.Tiles{Rows: rows, Cols: side, PadX: gap, PadY: gap, PadTop: gap, PadLeft: gap, PadRight: gap, PadBottom: legendHeight}
	for i, p := range f.panels {
		p.Draw(tiles.At(canvas, i%side, i/side))
	}
	left := vg.Length(4 * gap)
	for _, entry := range f.legend {
		entry.Draw(draw.Crop(canvas, left, 0, gap/2, 0))
		left += entry.Rectangle(canvas).Size().X + 2*gap
	}
	_, err := vgimg.PngCanvas{Canvas: image}.WriteTo(w)
	return err
}
