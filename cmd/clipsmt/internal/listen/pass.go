package listen

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"net/url"
)

type tokenKey struct{}

const passParameter = "pass"

// Pass returns the query that lets a client GET one path without the token, as
// an EventSource must, since it cannot send headers. ctx is that of a request
// which was let in. The query is empty if the server has no token, and the same
// on all servers that share one.
func Pass(ctx context.Context, path string) url.Values {
	query := url.Values{}
	if token, _ := ctx.Value(tokenKey{}).(string); token != "" {
		query.Set(passParameter, sign(token, path))
	}
	return query
}

func (c Config) hasPass(r *http.Request) bool {
	return r.Method == http.MethodGet && same(r.URL.Query().Get(passParameter), sign(c.Token, r.URL.Path))
}

func sign(token, path string) string {
	// FIPS-only mode panics on a short key. HMAC pads with zeros itself, so this changes no pass.
	key := append([]byte(token), make([]byte, max(0, sha256.BlockSize-len(token)))...)
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(path))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
}
