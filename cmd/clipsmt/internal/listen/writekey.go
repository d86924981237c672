package listen

import (
	"context"
	"crypto/fips140"
	"crypto/hmac"
	"crypto/sha1"
	"encoding/hex"
	"fmt"
	"net/http"
	"slices"
	"strings"
)

// A KeyCheck is left to the handler of a request whose headers have neither the
// token nor the write key. Only the body can then show that its sender has the key,
// and the handler is the one that bounds and reads bodies.
type KeyCheck struct {
	// Open says that the server has no token, and so lets anyone use its other routes.
	Open           bool
	key, signature string
}

type keyCheckKey struct{}

// PendingKeyCheck returns the check that the handler must make before it acts on a request, if there is one.
func PendingKeyCheck(ctx context.Context) (check KeyCheck, pending bool) {
	check, pending = ctx.Value(keyCheckKey{}).(KeyCheck)
	return check, pending
}

// IsKey reports whether given is the write key.
func (k KeyCheck) IsKey(given string) bool { return same(given, k.key) }

// Signs reports whether the request's X-Signature is the HMAC-SHA1 of text under the write key.
// It never is in FIPS-only mode, which forbids SHA-1.
func (k KeyCheck) Signs(text []byte) bool {
	given, err := hex.DecodeString(k.signature)
	if err != nil || len(given) != sha1.Size || fips140.Enforced() {
		return false
	}
	mac := hmac.New(sha1.New, []byte(k.key))
	mac.Write(text)
	return hmac.Equal(given, mac.Sum(nil))
}

// Refusal says what a request that failed the check should have sent. It quotes no secret.
func (k KeyCheck) Refusal() string {
	switch {
	case k.signature == "":
		return "give the server's CLIPSMT_WRITE_KEY as Basic's user name or as writeKey in the body, or sign the body with it"
	case fips140.Enforced():
		return "X-Signature uses SHA-1, which FIPS-only mode forbids; give CLIPSMT_WRITE_KEY as Basic's user name"
	}
	return "X-Signature does not match the body; make the webhook's shared secret the server's CLIPSMT_WRITE_KEY"
}

// takesWriteKey reports whether the write key may stand in for the token in this request.
func (c Config) takesWriteKey(r *http.Request) bool {
	return c.WriteKey != "" && r.Method == http.MethodPost && slices.Contains(c.WritePaths, r.URL.Path)
}

// withKeyCheck adds a [KeyCheck] to ctx if the request needs one.
func (c Config) withKeyCheck(ctx context.Context, r *http.Request) context.Context {
	if !c.takesWriteKey(r) || c.Token != "" && c.hasToken(r) {
		return ctx
	}
	if user, _, _ := r.BasicAuth(); same(user, c.WriteKey) {
		return ctx
	}
	return context.WithValue(ctx, keyCheckKey{}, KeyCheck{Open: c.Token == "", key: c.WriteKey, signature: r.Header.Get("X-Signature")})
}

func (c Config) checkWriteKey() error {
	switch {
	case c.WriteKey == "":
	case strings.ContainsFunc(c.WriteKey, isBlank) || strings.Contains(c.WriteKey, ":"):
		return ConfigError("CLIPSMT_WRITE_KEY has a space, a line break or a colon, which a write key cannot; remove it")
	case c.WriteKey == c.Token:
		return ConfigError("CLIPSMT_WRITE_KEY is the same as CLIPSMT_TOKEN, so it could do more than track; choose another")
	case c.Token == "":
		fmt.Fprintln(c.Log, "Warning: CLIPSMT_WRITE_KEY guards only Segment's protocol. Set CLIPSMT_TOKEN to guard the rest.")
	}
	return nil
}
