package ofrepserver

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/open-feature/go-sdk/openfeature"
)

const (
	hidden = "[hidden]"
	// A header's value, or a part of the upstream's path, of this length is taken
	// for a credential whatever its name.
	longSecret = 20
	// A credential that is shorter than this, such as "test", may be in a flag's
	// value by chance. The flag must not fail for that.
	shortSecret = 8
)

var (
	credentialHeader = regexp.MustCompile(`(?i)auth|key|token|secret|pass|cookie|credential|signature|session|jwt`)
	// Others of those, such as X-Project-Key, may have a name that a flag's value shares.
	certainHeader = regexp.MustCompile(`(?i)authorization|api.?key|token|secret|password`)
	publicHeader  = regexp.MustCompile(`(?i)^(accept.*|content-type|user-agent|` + selectorHeader + `)$`)
	// An address may hold a secret that we do not know, such as a signed link's.
	anyURL = regexp.MustCompile(`(?i)[a-z][a-z0-9+.-]*://[^\s"']+`)
)

// secrets are what this server gives its upstream, and must not pass on if the
// upstream repeats it.
type secrets struct {
	// all has each in every spelling, longest first, so that none is left in part.
	all []string
	// distinct has those that no flag's value has by chance.
	distinct []string
}

func findSecrets(base *url.URL, header http.Header) (s secrets) {
	for name, values := range header {
		for _, value := range values {
			if !credentialHeader.MatchString(name) && (len(value) < longSecret || publicHeader.MatchString(name)) {
				continue
			}
			for _, secret := range credentialsIn(name, value) {
				s.all = append(s.all, spellings(secret)...)
				if certainHeader.MatchString(name) && len(secret) >= shortSecret {
					s.distinct = append(s.distinct, spellings(secret)...)
				}
			}
		}
	}
	for part := range strings.SplitSeq(base.Path, "/") {
		if len(part) >= longSecret {
			s.all = append(s.all, spellings(part)...)
		}
	}
	s.all = slices.DeleteFunc(s.all, func(secret string) bool { return secret == "" })
	slices.SortFunc(s.all, func(a, b string) int { return cmp.Or(len(b)-len(a), strings.Compare(a, b)) })
	s.all = slices.Compact(s.all)
	return s
}

// credentialsIn returns the parts of a header's value that an upstream may quote alone.
func credentialsIn(name, value string) (parts []string) {
	if cookies, err := http.ParseCookie(value); err == nil && name == "Cookie" {
		for _, cookie := range cookies {
			parts = append(parts, cookie.Value)
		}
		return parts
	}
	scheme, token, hasScheme := strings.Cut(value, " ")
	if !hasScheme {
		return []string{value}
	}
	token = strings.TrimSpace(token)
	if login, err := base64.StdEncoding.DecodeString(token); err == nil && strings.EqualFold(scheme, "Basic") {
		// Some services take their key as the user's name, with no password.
		user, password, _ := strings.Cut(string(login), ":")
		return []string{token, cmp.Or(password, user)}
	}
	return []string{value, token}
}

func spellings(secret string) []string {
	return slices.Compact([]string{secret, url.QueryEscape(secret), url.PathEscape(secret)})
}

func (s secrets) hide(text string) string {
	for _, secret := range s.all {
		text = strings.ReplaceAll(text, secret, hidden)
	}
	return text
}

// hideInError also hides every address, which no caller needs.
func (s secrets) hideInError(text string) string {
	return s.hide(anyURL.ReplaceAllLiteralString(text, hidden))
}

// clean returns an answer that has no secret, and whether it had one. Changing a
// flag's value would be a wrong result, so such a flag fails instead.
func (s secrets) clean(a answer) (_ answer, had bool) {
	if mentions([]any{a.Key, a.Value, a.Variant, string(a.Reason), string(a.ErrorCode)}, s.distinct) {
		return answer{Key: s.hide(a.Key), ErrorCode: openfeature.GeneralCode, ErrorDetails: "the upstream's answer is withheld, because it has this server's credentials"}, true
	}
	had = s.cleanMetadata(a.Metadata) || mentions(a.ErrorDetails, s.all)
	if a.ErrorDetails != "" {
		a.ErrorDetails = s.hideInError(a.ErrorDetails)
	}
	return a, had
}

// cleanMetadata removes the entries that have a secret, and says whether there were any.
func (s secrets) cleanMetadata(metadata map[string]any) (had bool) {
	for name, value := range metadata {
		if mentions(name, s.all) || mentions(value, s.all) {
			delete(metadata, name)
			had = true
		}
	}
	return had
}

// mentions searches decoded JSON, since the text may spell a secret with escapes.
func mentions(tree any, wanted []string) bool {
	switch tree := tree.(type) {
	case string:
		return slices.ContainsFunc(wanted, func(secret string) bool { return strings.Contains(tree, secret) })
	case json.Number:
		return mentions(string(tree), wanted)
	case []any:
		return slices.ContainsFunc(tree, func(item any) bool { return mentions(item, wanted) })
	case map[string]any:
		for name, item := range tree {
			if mentions(name, wanted) || mentions(item, wanted) {
				return true
			}
		}
	}
	return false
}
