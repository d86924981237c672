package dashboard

import (
	"cmp"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/agenda"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/report"
)

type listView struct {
	Search  string
	Choices []choice
	// Shown of the Total runs pass the filter.
	Shown, Total int
	Sections     []listSection
}

// A choice is a menu of owners or of tags. Any is its first entry, and Chosen is empty for that.
type choice struct {
	Name, Any, Chosen string
	Entries           []string
}

type listSection struct {
	agenda.Section
	ID, Count string
	Rows      []listRow
}

type listRow struct {
	agenda.Item
	Address address
	Tone    string
	Metric  string
	Effect  display.Effect
}

// newListView returns nil if there are no experiments at all.
func newListView(items []agenda.Item, filter agenda.Filter) *listView {
	if len(items) == 0 {
		return nil
	}
	var owners, tags []string
	for _, item := range items {
		owners, tags = append(owners, item.Owner), append(tags, item.Tags...)
	}
	v := &listView{
		Search: filter.Search, Total: len(items),
		Choices: slices.Concat(choices("owner", "Any owner", owners, filter.Owners), choices("tag", "Any tag", tags, filter.Tags)),
	}
	items = slices.DeleteFunc(items, func(item agenda.Item) bool { return !filter.Picks(item) })
	agenda.Sort(items)
	for section, id := range []string{"needs", "running", "done"} {
		s := listSection{Section: agenda.Section(section), ID: id}
		for _, item := range agenda.In(items, s.Section) {
			s.Rows = append(s.Rows, newListRow(item))
		}
		s.Count = s.Counted(len(s.Rows))
		v.Sections, v.Shown = append(v.Sections, s), v.Shown+len(s.Rows)
	}
	return v
}

// choices returns a menu for each name that the address has chosen, or else one if there is anything to choose from.
func choices(name, anyOne string, known, chosen []string) (menus []choice) {
	slices.SortFunc(known, func(a, b string) int {
		return cmp.Or(cmp.Compare(strings.ToLower(a), strings.ToLower(b)), cmp.Compare(a, b))
	})
	known = slices.DeleteFunc(slices.CompactFunc(known, strings.EqualFold), func(s string) bool { return s == "" })
	if len(chosen) == 0 && len(known) > 0 {
		chosen = []string{""}
	}
	for _, one := range chosen {
		menu := choice{name, anyOne, one, known}
		if i := slices.IndexFunc(known, func(s string) bool { return agenda.Has([]string{s}, one) }); i >= 0 {
			menu.Chosen = known[i]
		} else if one != "" {
			menu.Entries = append([]string{one}, known...)
		}
		menus = append(menus, menu)
	}
	return menus
}

func newListRow(item agenda.Item) listRow {
	row := listRow{Item: item, Address: address{flag: item.Flag}, Tone: toneOf(item)}
	if row.Metric, row.Effect = item.Effect(); item.Report != nil {
		row.Address = addressOf(*item.Report)
	}
	return row
}

// toneOf returns the class that colours a run's status.
func toneOf(item agenda.Item) string {
	if item.Report == nil {
		return "alarm"
	}
	switch action := item.Report.Decision.Action; {
	case item.Section == agenda.Done && action == report.Wait:
		return "undecided"
	case item.Section == agenda.NeedsPerson && item.Report.State == experiment.Stopped:
		return string(report.Revert)
	case item.Section == agenda.NeedsPerson && action == report.Wait:
		return "warning"
	default:
		return string(action)
	}
}
