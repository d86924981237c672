// Package ofrep runs experiments on the flags of any service that speaks the
// OpenFeature Remote Evaluation Protocol.
//
// The service is asked on every evaluation, so its kill switch applies to the
// very next one. The protocol has no tracking: events go only to experiments.
//
// An answer with no value gives the caller's default, with the reason DEFAULT
// and no error, and enrols nobody.
package ofrep

import (
	"errors"
	"net/url"

	"github.com/open-feature/go-sdk-contrib/providers/ofrep"

	"github.com/clipsmt/clipsmt/provider"
)

// New wraps OpenFeature's OFREP provider for the service at baseURL, which is
// the part before /ofrep/v1. ofrepOptions set its credentials and timeout.
func New(baseURL string, options provider.Options, ofrepOptions ...ofrep.Option) (*provider.Provider, error) {
	// The message leaves the URL out, since it may hold a password.
	if u, err := url.Parse(baseURL); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, errors.New("ofrep: the base URL must be http://HOST or https://HOST, with an optional port and path")
	}
	return provider.New(newFlags(ofrep.NewProvider(baseURL, ofrepOptions...)), options)
}
