package testenv

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// A Certificate is the PEM files of a server or client at 127.0.0.1. It is its own authority.
type Certificate struct{ Cert, Key string }

// NewCertificate makes one that nobody trusts yet.
func NewCertificate(t testing.TB) Certificate {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	OK(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "clipsmt test"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true,
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	OK(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	OK(t, err)
	dir := t.TempDir()
	c := Certificate{filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")}
	OK(t, os.WriteFile(c.Cert, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), 0o600))
	OK(t, os.WriteFile(c.Key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), 0o600))
	return c
}

// RedisArgs makes a server also listen at addr with TLS, for clients that have this certificate.
func (c Certificate) RedisArgs(addr string) []string {
	return []string{"--tls-port", Port(addr), "--tls-cert-file", c.Cert, "--tls-key-file", c.Key, "--tls-ca-cert-file", c.Cert}
}

// Query returns the options of a Redis URL that trust and present this certificate.
func (c Certificate) Query() string {
	return "tls_ca=" + c.Cert + "&tls_cert=" + c.Cert + "&tls_key=" + c.Key
}
