package format

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"ballast/internal/collector/files/dataset"
	"ballast/internal/collector/files/stamp"
	"ballast/internal/collector/files/text"
	"ballast/internal/series"
)

// iostatReport waits for the end of its run, as only all the dates together may show their order.
type iostatReport struct {
	stamp string
	line  int
	cells []iostatCell
}

type iostatCell struct {
	metric string
	value  float64
}

// iostatRun is the reports of one run of iostat.
type iostatRun struct {
	node    string
	reports []iostatReport
}

func (s *Sink) readIostat(in io.Reader) error {
	var runs []*iostatRun
	names := map[string]string{}
	err := s.readJSON(in, func(d *document) error {
		return d.within("sysstat", func() error {
			return d.within("hosts", func() error {
				run := new(iostatRun)
				runs = append(runs, run)
				return d.objects(func(key string) error {
					switch key {
					case "nodename":
						return d.Decode(&run.node)
					case "statistics":
						return s.iostatReports(d, run, names)
					}
					return d.skip()
				}, func() error {
					if len(run.reports) > 0 {
						run = new(iostatRun)
						runs = append(runs, run)
					}
					run.node = ""
					return nil
				})
			})
		})
	})
	for _, run := range runs {
		if err == nil && len(run.reports) > 0 {
			err = s.addRun(run)
		}
	}
	return err
}

// iostatReports keeps one copy of each metric's name in names.
func (s *Sink) iostatReports(d *document, run *iostatRun, names map[string]string) error {
	type fields = map[string]json.RawMessage
	var r iostatReport
	take := func(prefix string, f fields, labels []series.Label) {
		for _, column := range slices.Sorted(maps.Keys(f)) {
			if value, err := strconv.ParseFloat(strings.Trim(string(f[column]), `"`), 64); err == nil && column != "disk_device" {
				name := series.Name(sysstatMetric(prefix, column), labels)
				if names[name] == "" {
					names[name] = name
				}
				r.cells = append(r.cells, iostatCell{names[name], value})
			}
		}
	}
	return d.objects(func(key string) error {
		switch key {
		case "timestamp":
			var raw json.RawMessage
			r.line = d.line()
			if err := d.Decode(&raw); err != nil {
				return err
			}
			if raw[0] == '{' {
				return fmt.Errorf("%w: this is the JSON of sadf -j; run sadf -d instead", ErrMalformed)
			}
			if json.Unmarshal(raw, &r.stamp) != nil {
				r.stamp = string(raw) // Unix time
			}
			return nil
		case "avg-cpu":
			var cpu fields
			err := d.Decode(&cpu)
			take("cpu_%", cpu, nil)
			return err
		case "disk":
			var disks []fields
			err := d.Decode(&disks)
			for _, disk := range disks {
				var device string
				if json.Unmarshal(disk["disk_device"], &device) == nil {
					take("disk_", disk, []series.Label{{Name: "device", Value: device}})
				}
			}
			return err
		}
		return d.skip()
	}, func() error {
		cells := 6 + 3*len(r.cells)
		run.reports, r = append(run.reports, r), iostatReport{}
		return s.Store.Spend(cells)
	})
}

func (s *Sink) addRun(run *iostatRun) error {
	times, err := s.iostatTimes(run.reports)
	if err != nil {
		return err
	}
	node := text.Name([]byte(run.node))
	for i, r := range run.reports {
		if i == 0 && len(run.reports) > 1 {
			s.Notef("the first report of iostat is left out, as it is usually the mean since the machine started")
			continue
		}
		s.line = r.line
		for _, c := range r.cells {
			if err := s.add(s.track(node, c.metric, gauge), times[i], c.value); err != nil {
				return fmt.Errorf("%s: %w", s.place(), err)
			}
		}
	}
	return nil
}

// iostatTimes reads dates, which follow the locale, in the order that keeps the run shortest.
func (s *Sink) iostatTimes(reports []iostatReport) (best []int64, err error) {
	if reports[0].stamp == "" {
		if len(reports) == 1 {
			return []int64{undated}, nil
		}
		s.Warnf("%s has no timestamps, so its reports are taken to be a second apart and to end at %s; run iostat with -t", s.Name, s.Why)
		for i := range reports {
			best = append(best, max(0, s.Time.Add(time.Duration(i+1-len(reports))*time.Second).UnixNano()))
		}
		return best, nil
	}
	orders := []stamp.Order{stamp.MDY, stamp.DMY}
	if s.Times.Order != "" {
		orders = []stamp.Order{s.Times.Order}
	}
	span := func(times []int64) int64 { return slices.Max(times) - slices.Min(times) }
	for _, order := range orders {
		parser := s.Times
		parser.Order = order
		var times []int64
		for _, r := range reports {
			when := parser.Parse([]byte(r.stamp))
			if when.Form >= stamp.Bad {
				err = fmt.Errorf("%s: %w: %.40q is not a time; check --date-order, or run iostat with S_TIME_FORMAT=ISO",
					dataset.Place(s.Name, r.line), ErrMalformed, r.stamp)
				break
			}
			times = append(times, when.Nanos)
		}
		switch {
		case len(times) < len(reports):
		case best == nil || span(times) < span(best):
			best = times
		case span(times) == span(best) && times[0] != best[0]:
			s.Warnf("%s: %q is read with the month first; if the day comes first, give --date-order dmy",
				dataset.Place(s.Name, reports[0].line), reports[0].stamp)
		}
	}
	if best == nil {
		return nil, err
	}
	return best, nil
}
