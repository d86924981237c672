// Package plugin is the host's side of the plugin process: it starts and
// supervises the process, and delivers enrolments and events to it in batches.
// Apps use it through package provider.
//
// Each run has a lane: a queue of numbered batches, sent in order. Whatever
// is queued while one is away becomes the next, so there is no timer to
// wait for. A batch leaves the queue only when Redis has it, and Redis ignores
// a number that it has seen, so each write counts exactly once whatever crashes.
package plugin
