package server_test

import (
	"log"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/plugin/server"
	"github.com/clipsmt/clipsmt/provider"
)

// An app that is its own plugin.
func Example() {
	server.RunIfPlugin() // first in main

	p, err := provider.New(openfeature.NoopProvider{}, provider.Options{})
	if err != nil {
		log.Fatal(err)
	}
	if err := openfeature.SetProviderAndWait(p); err != nil {
		log.Fatal(err)
	}
	defer openfeature.Shutdown()
}
