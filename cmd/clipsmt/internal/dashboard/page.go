package dashboard

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"io"
	"strings"
	"sync"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/agenda"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/notice"
)

var (
	//go:embed assets/*.html
	templates embed.FS
	//go:embed assets/style.css
	style string
	//go:embed assets/live.js
	script string
)

// The binary is also the plugin, whose start should not pay for parsing this.
var pageTemplate = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("page.html").Funcs(template.FuncMap{
		"count":      display.Count,
		"units":      display.Units,
		"percent":    display.Percent,
		"part":       display.Part,
		"percentile": display.Percentile,
		"time":       display.Time,
		"oneLine":    display.OneLine,
		"owner":      display.OwnerAndTags,
		"plain":      display.Plain,
		"text":       text,
		"state":      display.State,
		"confidence": display.Confidence,
		"pvalue":     display.PValue,
		"spend":      display.Spend,
		"evenTest":   display.EvenTest,
		"spoken":     func(aim experiment.Aim) string { return strings.ReplaceAll(string(aim), "_", " ") },
	}).ParseFS(templates, "assets/*.html"))
})

// WriteHTML writes a run as one file that needs nothing else and runs no script. log has its flag's notices.
func WriteHTML(w io.Writer, t experiment.Tally, log notice.Log) error {
	body, err := page{Experiment: newSnapshot(t).view(), Notices: newNoticesView(log, t.Run.Number, nil)}.render()
	if err != nil {
		return err
	}
	_, err = w.Write(body)
	return err
}

// A page shows an experiment, or says that it is missing, or else lists them all.
type page struct {
	// RefreshMillis is 0 in a saved file.
	RefreshMillis int64
	// Outage is why the page is empty or old. RedisDown says that it affects every page.
	Outage    error
	RedisDown bool

	Experiment *experimentView
	Address    address
	// Latest is the number of the flag's latest run.
	Latest int
	// Superseded says that the address was made for a run that had this one's number before it.
	Superseded bool
	Notices    noticesView
	Breakdown  *breakdownView
	Lost       []agenda.Item

	Missing string
	List    *listView
}

func (p page) render() ([]byte, error) {
	var b bytes.Buffer
	if err := pageTemplate().Execute(&b, p); err != nil || p.Experiment == nil {
		return b.Bytes(), err
	}
	return []byte(explainTerms(b.String())), nil
}

func (page) Style() template.CSS { return template.CSS(asRead(style)) }
func (page) Script() template.JS { return template.JS(asRead(script)) }

// Policy allows the page's own style and script, by hash, and nothing else.
func (p page) Policy() string {
	policy := fmt.Sprintf("default-src 'none'; base-uri 'none'; form-action 'self'; img-src data:; style-src %s", hash(p.Style()))
	if p.RefreshMillis > 0 {
		policy += fmt.Sprintf("; script-src %s; connect-src 'self'", hash(p.Script()))
	}
	return policy
}

// RunNumbers lists the runs, if there is a choice.
func (p page) RunNumbers() (numbers []int) {
	for n := 1; n <= p.Latest && p.Latest > 1; n++ {
		numbers = append(numbers, n)
	}
	return numbers
}

// asRead drops the carriage returns of a Windows checkout, as a browser does
// before it compares hashes.
func asRead(source string) string { return strings.ReplaceAll(source, "\r", "") }

func hash[T ~string](source T) string {
	sum := sha256.Sum256([]byte(source))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}
