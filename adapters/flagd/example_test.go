package flagd_test

import (
	"context"
	"fmt"
	"log"

	flagdprovider "github.com/open-feature/go-sdk-contrib/providers/flagd/pkg"
	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/adapters/flagd"
	"github.com/clipsmt/clipsmt/provider"
)

func ExampleNew() {
	p, err := flagd.New(provider.Options{RedisURL: "redis://localhost:6379"},
		flagdprovider.WithInProcessResolver(), flagdprovider.WithHost("flagd.example.com"))
	if err != nil {
		log.Fatal(err)
	}
	if err := openfeature.SetProviderAndWait(p); err != nil {
		log.Fatal(err)
	}
	defer openfeature.Shutdown()
}

func ExampleFromFile() {
	p, err := flagd.FromFile("flags.json", provider.Options{RedisURL: "redis://localhost:6379"})
	if err != nil {
		log.Fatal(err)
	}
	if err := openfeature.SetProviderAndWait(p); err != nil {
		log.Fatal(err)
	}
	defer openfeature.Shutdown()

	user := openfeature.NewEvaluationContext("user-1", nil)
	fmt.Println(openfeature.NewDefaultClient().Boolean(context.Background(), "new-checkout", false, user))
}
