package doctor

import (
	"fmt"
	"strings"

	"github.com/clipsmt/clipsmt/internal/display"
)

// A Status says how bad a finding is.
type Status string

// The statuses.
const (
	OK      Status = "ok"
	Warning Status = "warning" // experiments work, but are at risk
	Failure Status = "failure" // they do not work, or cannot be trusted
)

// A Finding is the result of one check.
type Finding struct {
	Check string `json:"check"`
	// Subject is the plugin's path, a server's address or a flag.
	Subject string `json:"subject,omitempty"`
	Status  Status `json:"status"`
	Message string `json:"message"`
	Cure    string `json:"cure,omitempty"`
}

func (f Finding) ok(message string) Finding { return Finding{f.Check, f.Subject, OK, message, ""} }

func (f Finding) warning(message, cure string) Finding {
	return Finding{f.Check, f.Subject, Warning, message, cure}
}

func (f Finding) failure(message, cure string) Finding {
	return Finding{f.Check, f.Subject, Failure, message, cure}
}

// Findings is in the order of the checks.
type Findings []Finding

// Count returns how many findings have a status.
func (findings Findings) Count(status Status) (n int) {
	for _, f := range findings {
		if f.Status == status {
			n++
		}
	}
	return n
}

// String is safe for a terminal, whatever a server or a plugin said.
func (findings Findings) String() string {
	var lines []string
	add := func(status Status, check, text string) {
		lines = append(lines, fmt.Sprintf("%-7s  %-11s  %s", status, check, display.Plain(text)))
	}
	for _, f := range findings {
		if f.Subject != "" {
			f.Message = f.Subject + ": " + f.Message
		}
		add(f.Status, f.Check, f.Message)
		if f.Cure != "" {
			add("", "", "Cure: "+f.Cure)
		}
	}
	return strings.Join(lines, "\n")
}
