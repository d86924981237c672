package flagdfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/open-feature/flagd/core/pkg/utils"

	"github.com/clipsmt/clipsmt/internal/textfile"
)

const maxFileBytes = 32 << 20

// A Document is a file of flags, which can say where a value is written in it.
type Document struct {
	// JSON is the file's text, or its YAML converted as flagd would.
	JSON []byte
	path string
	yaml []byte // nil if the file is JSON
}

// Read reads the JSON or YAML file at path. Errors begin with the path.
func Read(path string) (Document, error) {
	text, err := textfile.Load(path, maxFileBytes)
	if err != nil {
		return Document{}, err
	}
	switch {
	case len(bytes.TrimSpace(text)) == 0:
		return Document{}, fmt.Errorf("%s: the file is empty", path)
	case startsAsJSON.Match(text):
		return Document{JSON: text, path: path}, syntaxError(path, text)
	}
	converted, err := utils.YAMLToJSON(text)
	if err != nil {
		return Document{}, yamlError(path, text, err)
	}
	return Document{JSON: []byte(converted), path: path, yaml: text}, nil
}

var (
	// JSON has no comments, but people begin a file with one all the same.
	startsAsJSON = regexp.MustCompile(`^\s*(\{|//|/\*)`)
	// JSON after a comment in YAML's style is good YAML, unless it has other faults.
	commentedJSON = regexp.MustCompile(`^(\s*#.*\n)+\s*\{`)
)

func syntaxError(path string, text []byte) error {
	syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(text, new(json.RawMessage)))
	if !ok {
		return nil
	}
	at, cause := int(syntax.Offset)-1, syntax.Error()
	before := bytes.TrimSpace(text[:at])
	switch r, _ := utf8.DecodeRune(text[at:]); {
	case !strings.HasPrefix(cause, "invalid character") || strings.Contains(cause, " in string "):
	case r == '/' || r == '#':
		cause = "JSON has no comments; remove this one"
	case (r == '}' || r == ']') && bytes.HasSuffix(before, []byte(",")):
		at, cause = len(bytes.TrimRight(text[:at], " \t\n"))-1, fmt.Sprintf("JSON has no comma before %q; remove it", r)
	case strings.ContainsRune("'‘’“”„", r):
		cause = fmt.Sprintf(`JSON's only quotation mark is ", not %c`, r)
	case r >= utf8.RuneSelf:
		cause = fmt.Sprintf("invalid character %#U outside a string; remove it", r)
	}
	return fmt.Errorf("%s:%d: %s", path, lineAt(text, at), cause)
}

func yamlError(path string, text []byte, err error) error {
	if head := commentedJSON.Find(text); head != nil {
		blanked := append(bytes.Repeat([]byte("\n"), bytes.Count(head, []byte("\n"))), text[len(head)-1:]...)
		if asJSON := syntaxError(path, blanked); asJSON != nil {
			return asJSON
		}
	}
	cause := strings.TrimPrefix(err.Error(), "error unmarshaling yaml: yaml: ")
	cause = strings.TrimSpace(strings.TrimPrefix(cause, "unmarshal errors:"))
	if strings.Contains(cause, "into map[string]interface {}") {
		cause = `it is not an object with "flags" in it`
	}
	for _, slip := range yamlSlips {
		if at := slip.pattern.FindIndex(text); at != nil {
			cause += fmt.Sprintf("; line %d has %s", lineAt(text, at[0]), slip.what)
		}
	}
	return fmt.Errorf("%s: %s", path, cause)
}

// yamlSlips are mistakes that the parser's own messages do not name.
var yamlSlips = []struct {
	pattern *regexp.Regexp
	what    string
}{
	{regexp.MustCompile("(?m)^```"), "a Markdown code fence"},
	{regexp.MustCompile(`(?m)^ *\t`), "a tab, but YAML is indented with spaces"},
	{regexp.MustCompile(`(?m)(^ *|:)\x{a0}`), "a no-break space in place of a plain one"},
	{regexp.MustCompile(`(?m)^ *//`), "a comment with //, but YAML's begin with #"},
}

func lineAt(text []byte, offset int) int { return 1 + bytes.Count(text[:offset], []byte("\n")) }
