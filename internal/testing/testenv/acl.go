package testenv

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// Password is that of the users whom Grant creates.
const Password = "hunter2"

// ACL returns the rules of the ACL SETUSER lines for a user in
// docs/operations.md, so that what is tested is what is documented.
func ACL(t testing.TB, user string) (rules []string) {
	t.Helper()
	root, err := os.Getwd()
	OK(t, err)
	for ; root != filepath.Dir(root); root = filepath.Dir(root) {
		if _, err := os.Stat(filepath.Join(root, "go.mod")); err == nil {
			break
		}
	}
	manual, err := os.ReadFile(filepath.Join(root, "docs", "operations.md"))
	OK(t, err)
	for _, line := range regexp.MustCompile(`(?m)^ACL SETUSER `+user+` (.*)$`).FindAllSubmatch(manual, -1) {
		rules = append(rules, strings.Fields(strings.Replace(string(line[1]), ">PASSWORD", ">"+Password, 1))...)
	}
	if len(rules) == 0 {
		t.Fatalf("docs/operations.md has no ACL for %s", user)
	}
	return rules
}

// Grant gives a user these rules and no others, and returns the user's URL.
func (s *RedisServer) Grant(user string, rules ...string) (url string) {
	s.t.Helper()
	Do(s.t, RedisClient(s.t, s.URL), append([]string{"ACL", "SETUSER", user, "reset"}, rules...)...)
	return "redis://" + user + ":" + Password + "@" + s.Addr
}

// Refusals returns the server's log of what its ACLs have refused, or "".
func (s *RedisServer) Refusals() string {
	s.t.Helper()
	return strings.Trim(Do(s.t, RedisClient(s.t, s.URL), "ACL", "LOG"), "[]")
}
