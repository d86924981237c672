// Verifier checks requests with the Standard Webhooks project's own library. It is a module of its own,
// so that apps which use clipsmt do not have to require that library.
//
// It takes the secret as its argument and a JSON list of requests as its input, and prints a line for each.
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"net/http"
	"os"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
)

func main() {
	webhook, err := standardwebhooks.NewWebhook(os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	var requests []struct {
		Header http.Header
		Body   []byte
	}
	if err := json.NewDecoder(os.Stdin).Decode(&requests); err != nil {
		log.Fatal(err)
	}
	for _, r := range requests {
		if err := webhook.Verify(r.Body, r.Header); err != nil {
			fmt.Println("refused:", err)
		} else {
			fmt.Println("verified")
		}
	}
}
