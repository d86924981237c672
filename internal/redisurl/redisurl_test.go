package redisurl

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

// Package store tries URLs on real servers. Nothing here connects.
func options(t *testing.T, query string) *redis.Options {
	t.Helper()
	client, err := NewClient("redis://app@127.0.0.1?" + query)
	testenv.OK(t, err)
	t.Cleanup(func() { _ = client.Close() })
	return client.(*redis.Client).Options()
}

func TestPasswordFilesAsToolsWriteThem(t *testing.T) {
	path := filepath.Join(t.TempDir(), "app@1.service")
	for saved, want := range map[string]string{
		"pw":                             "pw",
		"pw\n":                           "pw",
		"pw\r\n\r\n":                     "pw",
		"\ufeffpw\r\n":                   "pw",
		"\xff\xfep\x00w\x00\r\x00\n\x00": "pw",
		"\n a b&c=%2F \r\n":              " a b&c=%2F ",
		"p\xe9\n":                        "p\xe9",
	} {
		testenv.OK(t, os.WriteFile(path, []byte(saved), 0o600))
		user, got, err := options(t, "password_file="+path).CredentialsProviderContext(t.Context())
		if user != "app" || got != want || err != nil {
			t.Errorf("%q: got %q, %q, %v", saved, user, got, err)
		}
	}
}

func TestARelativePathOutlastsAChangeOfFolder(t *testing.T) {
	t.Chdir(t.TempDir())
	testenv.OK(t, os.WriteFile("password", []byte("pw"), 0o600))
	o := options(t, "password_file=password")
	t.Chdir(t.TempDir())
	if _, got, err := o.CredentialsProviderContext(t.Context()); got != "pw" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestOnlyConnectionsWithAPasswordFileAreRenewed(t *testing.T) {
	t.Chdir(t.TempDir())
	testenv.OK(t, os.WriteFile("f", []byte("pw"), 0o600))
	for query, want := range map[string]time.Duration{
		"":                                     0,
		"password_file=f":                      time.Minute,
		"password_file=f&conn_max_lifetime=1h": time.Hour,
		"password_file=f&max_conn_age=2h":      2 * time.Hour,
	} {
		if got := options(t, query).ConnMaxLifetime; got != want {
			t.Errorf("%q: got %v, want %v", query, got, want)
		}
	}
}
