package draw

import (
	"html/template"
	"math"

	"ballast/internal/dashboards/view"
)

// trackHeight is the vertical extent of a stretched track, and so its resolution.
const trackHeight = 100

// Lane draws, for each step, a bar as tall as its share. A share above zero is
// always visible, so that a brief state is not lost in a long range.
func Lane(shares []float64) template.HTML {
	const least = 0.35
	heights := make([]int, len(shares))
	for i, share := range shares {
		if share > 0 {
			heights[i] = int(math.Round(10*(least+(1-least)*min(share, 1)))) * trackHeight / 10
		}
	}
	var c, d canvas
	runs(heights, func(from, length, height int) {
		if height > 0 {
			d.put("M%v %vh%vv%vh-%vz", from, trackHeight-height, length, height, length)
		}
	})
	c.stretch("lane", len(shares), trackHeight)
	c.path("mark", &d)
	return c.close()
}

// Line draws values on a scale, with gaps where there are none, over a shading of
// the steps that are marked.
func Line(values []view.Number, s Scale, marked []bool) template.HTML {
	var c, shade, line, area canvas
	runs(marked, func(from, length int, on bool) {
		if on {
			shade.put("M%v 0h%vv%vh-%vz", from, length, trackHeight, length)
		}
	})
	known := make([]bool, len(values))
	for i, v := range values {
		known[i] = v.Known()
	}
	y := func(v float64) float64 { return math.Round(10*trackHeight*(1-s.At(v))) / 10 }
	runs(known, func(from, length int, on bool) {
		if !on {
			return
		}
		var points canvas
		points.put("%v %v", from, y(float64(values[from])))
		for i := from; i < from+length; i++ {
			points.put(" %v %v", float64(i)+0.5, y(float64(values[i])))
		}
		points.put("H%v", from+length)
		line.put("M%v", points.String())
		area.put("M%vV%vH%vz", points.String(), y(0), from)
	})
	c.stretch("line", len(values), trackHeight)
	c.path("shade", &shade)
	c.put(`<path class="grid" d="M0 0H%[1]vM0 %[2]vH%[1]v"/>`, len(values), trackHeight/2)
	c.path("area", &area)
	c.path("stroke", &line)
	return c.close()
}

// heatLevels is the number of shades, whose classes are heat0 and up.
const heatLevels = 8

// Heat draws a row of cells for each track. Past maxRows, neighbouring tracks share
// a row that shows the highest of them, so that one hot node among many still shows.
func Heat(tracks []view.Track, steps int, s Scale, maxRows int) template.HTML {
	group := max(1, (len(tracks)+maxRows-1)/maxRows)
	rows := (len(tracks) + group - 1) / group
	var shades [heatLevels]canvas
	levels := make([]int, steps) // 0 is no value
	for row := range rows {
		clear(levels)
		for _, t := range tracks[row*group : min((row+1)*group, len(tracks))] {
			for i, v := range t.Values {
				if v.Known() {
					levels[i] = max(levels[i], 1+min(int(s.At(float64(v))*heatLevels), heatLevels-1))
				}
			}
		}
		runs(levels, func(from, length, level int) {
			if level > 0 {
				shades[level-1].put("M%v %vh%vv1h-%vz", from, row, length, length)
			}
		})
	}
	var c canvas
	c.stretch("heat", steps, rows)
	for level := range shades {
		c.path("heat"+string(rune('0'+level)), &shades[level])
	}
	return c.close()
}

// HeatScale spans all but the most extreme values, so that a few
// spikes do not wash out the rest.
func HeatScale(tracks []view.Track) Scale {
	sorted := Known(tracks...)
	if len(sorted) == 0 {
		return Linear(0, 0)
	}
	low, high := sorted[len(sorted)/100], sorted[(len(sorted)-1)*999/1000]
	if high <= low {
		high = sorted[len(sorted)-1]
	}
	if low > 0 && high > 50*low {
		return Scale{low, high, true}
	}
	if high <= low {
		return Linear(low, high)
	}
	return Scale{Low: low, High: high}
}
