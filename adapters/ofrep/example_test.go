package ofrep_test

import (
	"log"
	"os"

	ofrepprovider "github.com/open-feature/go-sdk-contrib/providers/ofrep"
	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/adapters/ofrep"
	"github.com/clipsmt/clipsmt/provider"
)

func ExampleNew() {
	p, err := ofrep.New("https://flags.example.com", provider.Options{RedisURL: "redis://localhost:6379"},
		ofrepprovider.WithBearerToken(os.Getenv("FLAGS_TOKEN")))
	if err != nil {
		log.Fatal(err)
	}
	if err := openfeature.SetProviderAndWait(p); err != nil {
		log.Fatal(err)
	}
	defer openfeature.Shutdown()
}
