package watch

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"

	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/notice"
)

// A payload is the body of a request to the webhook.
type payload struct {
	notice.Notice
	// Missed counts the flag's notices just before this one that the webhook will never get.
	Missed int64 `json:"missed,omitempty"`
	// These two tell Slack to find no formatting, mention or link in the text.
	Markdown bool   `json:"mrkdwn"`
	Parse    string `json:"parse"`
}

func encode(n notice.Notice, missed int64) []byte {
	if missed > 0 {
		n.Text += fmt.Sprintf(" (%s before this one could not be delivered. For all that has happened, run %s.)", count(missed), display.Command("report", n.Flag))
	}
	n.Text = chatText(n.Text)
	body, _ := json.Marshal(payload{Notice: n, Missed: missed, Parse: "none"}) // it was read from JSON
	return body
}

var (
	// Slack reads a mention or a link between angle brackets, and shows these entities as the characters.
	entities = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")
	// Other chats take Slack's payload, but ignore its switches, and find these in plain text.
	bare = regexp.MustCompile(`(?i)@(?:channel|here|everyone|all|group)\b|://|\bwww\.|\]\(`)
)

// chatText returns text that a chat shows as it is written. It breaks a bare mention or
// link with a word joiner, which has no width.
func chatText(text string) string {
	return entities.Replace(bare.ReplaceAllStringFunc(display.Plain(text), func(found string) string {
		return found[:1] + "\u2060" + found[1:]
	}))
}
