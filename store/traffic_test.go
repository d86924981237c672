package store_test

import (
	"fmt"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

func TestAFleetCanNameOnlySoManyThings(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		open := []experiment.Topic{experiment.SeenAnswer, experiment.SeenSimilarFlag, experiment.SeenSimilarEvent, experiment.SeenSimilarSegment}
		for host := range 10 {
			b := w.batch(nil)
			b.Writer, b.Counters = fmt.Sprint("host", host), map[string]int64{"host:outside:": 3, "host:answer:a: b": 2}
			for _, topic := range open {
				for i := range 5 {
					b.Counters[fmt.Sprint("host:", topic, ":", host, "-", i)] = 1
				}
			}
			w.send(b)
		}
		traffic, names := w.tally().Traffic, map[experiment.Topic]int{}
		for s := range traffic {
			names[s.Topic]++
		}
		for _, topic := range open {
			equal(t, string(topic), names[topic], 16)
		}
		equal(t, "a name that has its field", traffic[experiment.Sighting{Topic: experiment.SeenAnswer, Name: "a: b"}], 20)
		equal(t, "a topic without names", traffic[experiment.Sighting{Topic: experiment.SeenOutside}], 30)
	})
}
