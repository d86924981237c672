// Package provider wraps an OpenFeature provider so that its flags can
// become adaptive experiments, with no change to the code that evaluates them.
//
//	p, err := provider.New(existing, provider.Options{RedisURL: "redis://localhost:6379"})
//	...
//	err = openfeature.SetProviderAndWait(p)
//
// The existing provider is always asked first. Its answer stands unless the
// flag has an experiment and the unit is in its audience, which by default is
// those whom the flag gives a treatment. So the flag's rollout, targeting and
// kill switch keep working. Outcomes arrive through OpenFeature's Track.
//
// An evaluation never fails because of this package, and waits at most
// [Options.Timeout], only the first time that this process sees a unit. Under
// [experiment.Local] most units do not wait at all. Track never waits. Shut
// OpenFeature down before the process exits, so that queued writes are delivered.
//
// The statistics and the Redis client are in a child process: see [Options.PluginPath].
package provider
